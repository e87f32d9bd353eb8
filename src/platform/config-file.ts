// Reads a YAML file and checks it against a schema. Errors give the line of each mistake.
import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { type Document, LineCounter, isMap, isNode, isScalar, parseDocument } from "yaml";
import type * as z from "zod";
import { InputError, LimitError } from "../errors.js";
import { CONFIG_BYTES_MAX } from "../limits.js";
import { describeError } from "./system-errors.js";

const MISTAKES_SHOWN = 5;

/** Reads a file of settings or a secret as text. Refuses one larger than `CONFIG_BYTES_MAX`. */
export function readSmallFile(path: string): string {
  try {
    if (statSync(path).size <= CONFIG_BYTES_MAX) return decode(readFileSync(path));
  } catch (error) {
    throw new InputError(`${path}: ${describeError(error)}`, { cause: error });
  }
  throw new LimitError(`${path}: it may have ${CONFIG_BYTES_MAX} bytes at most`);
}

/**
 * Accepts UTF-8, and the UTF-16 with a byte-order mark that PowerShell writes. Anything else is
 * refused, because a wrongly guessed code page could change what a rule matches.
 */
function decode(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return bytes.toString("utf16le", 2);
  if (!isUtf8(bytes) || bytes.includes(0)) throw new InputError("it is not UTF-8; save it as that");
  return bytes.toString().replace(/^\ufeff/, "");
}

export function readConfig<T>(path: string, schema: z.ZodType<T>): T {
  return parseConfig(path, readSmallFile(path), schema);
}

/** Like `readConfig`, for text that has already been read. `path` is used only in errors. */
export function parseConfig<T>(path: string, text: string, schema: z.ZodType<T>): T {
  // A failed write leaves an empty file, which must not put the defaults in force.
  const source = text.replace(/\r(?!\n)/g, "\n");
  if (source.trim() === "") throw new InputError(`${path}: it is empty`);

  const lineCounter = new LineCounter();
  const document = parseDocument(source, {
    lineCounter,
    prettyErrors: false,
    logLevel: "error",
  });
  const errorListing = (mistakes: [offset: number, text: string][], cause: unknown): InputError => {
    const texts = mistakes
      .sort(([a], [b]) => a - b)
      .slice(0, MISTAKES_SHOWN)
      .map(([offset, text]) => `${path}:${lineCounter.linePos(offset).line}: ${text}`);
    return new InputError(texts.join("; "), { cause });
  };

  const syntaxError = document.errors.at(0);
  if (syntaxError) throw errorListing([[syntaxError.pos[0], syntaxError.message]], syntaxError);

  let content: unknown;
  try {
    content = document.toJS() ?? {};
  } catch (error) {
    throw errorListing([[0, describeError(error)]], error);
  }

  const result = schema.safeParse(content, {
    error: (issue) =>
      issue.code === "invalid_type" && issue.input === undefined ? "it is missing" : undefined,
  });
  if (result.success) return result.data;

  const mistakes = result.error.issues.flatMap((issue) => mistakesOf(issue, document));
  throw errorListing(mistakes, result.error);
}

function mistakesOf(issue: z.core.$ZodIssue, document: Document): [number, string][] {
  if (issue.code === "unrecognized_keys") {
    return issue.keys.map((key) => [
      offsetOf([...issue.path, key], document),
      `there is no setting "${key}"`,
    ]);
  }
  const setting = issue.path.findLast((step) => typeof step === "string");
  return [
    [offsetOf(issue.path, document), setting ? `${setting}: ${issue.message}` : issue.message],
  ];
}

/** Returns a setting's offset in the text, or that of its nearest parent if it is missing. */
function offsetOf(path: readonly PropertyKey[], document: Document): number {
  if (path.length === 0) return 0;
  const parent = document.getIn(path.slice(0, -1), true);
  const node = isMap(parent)
    ? parent.items.find(({ key }) => isScalar(key) && String(key.value) === path.at(-1))?.key
    : document.getIn(path, true);
  return isNode(node) && node.range ? node.range[0] : offsetOf(path.slice(0, -1), document);
}
