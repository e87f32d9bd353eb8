// Finds this package's dependencies and data files at run time.
import { createRequire } from "node:module";

/**
 * Loads a dependency at the moment that it is needed, or finds one of the files under `imports` in
 * package.json. It works alike from the sources and from every bundle.
 */
export const requireFromPackage = createRequire(import.meta.url);

/** Loads a copy of a one-file dependency that shares no state, and is freed when it is unused. */
export function requireUnshared(name: string): unknown {
  const load = createRequire(import.meta.url);
  const exported: unknown = load(name);
  Reflect.deleteProperty(load.cache, load.resolve(name));
  return exported;
}
