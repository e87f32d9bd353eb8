// Finds this package's dependencies and data files at run time.
import { createRequire } from "node:module";

/**
 * Loads a dependency at the moment that it is needed, or finds one of the files under `imports` in
 * package.json. It works alike from the sources and from every bundle.
 */
export const requireFromPackage = createRequire(import.meta.url);
