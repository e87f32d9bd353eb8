// The reader for formats that have one JSON object on each line.
import { withKernel } from "../../kernel/scratch.js";
import { splitJson } from "../../kernel/splitters.js";
import { JSON_DEPTH_MAX } from "../../limits.js";
import type { CommonFields } from "../fields.js";
import {
  type Format,
  type Reader,
  type Sample,
  type Schema,
  lineFinderOf,
  mostly,
} from "../format.js";
import type { Fields } from "./entries.js";

/** Defines a JSON format that is recognised by keys that its records have. */
export function jsonFormat(
  name: string,
  requiredKeys: readonly string[],
  common: CommonFields,
): Format {
  const hasRequiredKeys = (line: string): boolean =>
    requiredKeys.every((mark) => line.includes(`"${mark}"`));
  return {
    names: [name],
    recognises: ({ lines }) =>
      mostly(lines, (line) => line.startsWith("{") && hasRequiredKeys(line)),
    open: (sample) => jsonReader({ format: name, fields: [...valuesIn(sample).keys()], common }),
  };
}

export function jsonReader(schema: Schema): Reader {
  return {
    ...schema,
    wrapping: { quote: '"', escape: "\\" },
    unescape,
    read(block, sink) {
      withKernel((_, scratch) => {
        const table = splitJson(scratch, block, sink.sources);
        sink.take({
          table,
          dropReasons: table.dropReasons(),
          exampleOf: lineFinderOf(block),
        });
      });
    },
  };
}

function unescape(text: string): string {
  try {
    return JSON.parse(`"${text}"`) as string;
  } catch {
    return text;
  }
}

export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    return text.startsWith("{") ? (JSON.parse(text) as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Returns an object's values by dotted path, as the kernel reads them. In an array, the first wins.
 */
export function flatten(object: object): Fields {
  const fields = Object.create(null) as Fields;
  const visit = (value: unknown, path: string, depth: number): void => {
    if (value === null || depth > JSON_DEPTH_MAX) return;
    if (typeof value !== "object") {
      fields[path] ??= typeof value === "string" ? value.toWellFormed() : JSON.stringify(value);
      return;
    }
    for (const [key, inner] of Object.entries(value)) {
      const memberPath = path === "" ? key : `${path}.${key}`;
      visit(inner, Array.isArray(value) ? path : memberPath, depth + 1);
    }
  };
  visit(object, "", 0);
  return fields;
}

/** The fields of a sample's records, each with its values. */
export function valuesIn({ lines }: Sample): Map<string, string[]> {
  const values = new Map<string, string[]>();
  for (const line of lines) {
    const record = parseObject(line.replace(/,$/, "")) ?? {};
    for (const [path, value = ""] of Object.entries(flatten(record))) {
      values.set(path, [...(values.get(path) ?? []), value.trim()]);
    }
  }
  return values;
}
