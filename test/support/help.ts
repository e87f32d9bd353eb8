import { widespread } from "./cli.js";

/** Every command's `--help`, by its words. */
export function helps(words = []) {
  const { stdout } = widespread([...words, "--help"]);
  const listing = stdout.split(/\n\nExamples?\b/)[0].replace(/^Arguments:\n(.+\n)+/m, "");
  const below = [...listing.matchAll(/^ {2}([a-z][\w-]*)[ \n]/gm)].map(([, name]) => name);
  const others = below
    .filter((name) => name !== "help")
    .flatMap((name) => [...helps([...words, name])]);
  return new Map([[words.join(" "), stdout], ...others]);
}
