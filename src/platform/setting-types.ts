// Schemas for the kinds of value that both daemons' configuration files use: names, durations,
// sizes and endpoints.
import * as z from "zod";
import { UsageError, WidespreadError } from "../errors.js";
import { DURATION_MS_MAX } from "../limits.js";
import { PLAIN_NAME, PLAIN_NAME_RULE } from "./argument-checks.js";
import { readBytes, readDuration } from "./quantities.js";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/**
 * Turns a function into a zod transform that reports a WidespreadError as a mistake in the file.
 */
export function checked<In, Out>(check: (value: In) => Out) {
  return (value: In, context: z.core.$RefinementCtx): Out => {
    try {
      return check(value);
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      context.addIssue({ code: "custom", message: error.message });
      return z.NEVER;
    }
  };
}

/**
 * A single value, as a string. Numbers are accepted: YAML reads `24` as one, but `24,48` as text.
 */
export const scalar = z
  .union([z.string(), z.number()], {
    error: ({ input }) => (input === undefined ? "it is missing" : "it must be a single value"),
  })
  .transform(String);

/** Accepts one value or a list of them, and always gives a list. */
export function listOf<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.preprocess(
    (value) => (Array.isArray(value) ? (value as unknown[]) : [value]),
    z.array(item),
  );
}

export const plainName = z.string().regex(PLAIN_NAME, PLAIN_NAME_RULE);

export const duration = scalar.transform(
  checked((text) => {
    const ms = readDuration(text);
    if (ms >= 1000 && ms <= DURATION_MS_MAX) return ms;
    throw new UsageError(
      `"${text}" is no length of time from a second to a century; try 30s, 15m, 1h or 7d`,
    );
  }),
);

export const byteCount = scalar.transform(
  checked((text) => {
    const bytes = readBytes(text);
    if (bytes > 0) return bytes;
    throw new UsageError(`"${text}" is no size; try 500MB or 2GiB`);
  }),
);

export const endpoint = scalar.transform(checked(readEndpoint));

export function readEndpoint(text: string): Endpoint {
  const [, bracketed, bare, port] = (/^(?:\[([\da-f:.]+)\]|([\w.-]*)):(\d{1,5})$/i.exec(text) ??
    []) as Partial<string[]>;
  if (Number(port) <= 65_535) return { host: (bracketed ?? bare) || "0.0.0.0", port: Number(port) };
  throw new UsageError(`"${text}" is not HOST:PORT; try 127.0.0.1:7373 or [::]:7373`);
}

/** Formats an endpoint as `HOST:PORT`, with an IPv6 address in brackets. */
export function formatEndpoint({ host, port }: Endpoint): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
