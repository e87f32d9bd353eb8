// Checks for the numbers and names that people and programs pass in.
import { UsageError } from "../errors.js";

/** Names appear in paths, metric labels and logs, so they may have only safe characters. */
export const PLAIN_NAME = /^[A-Za-z0-9][\w.-]{0,127}$/;
export const PLAIN_NAME_RULE =
  "a name has letters, digits, dots, dashes and underscores, and begins with a letter or digit";

/** Throws unless `value` is a whole number from `least` to `most`. */
export function checkWhole(
  what: string,
  value: number,
  least: number,
  most = Number.MAX_SAFE_INTEGER,
): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;

  const range = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`;
  throw new UsageError(`${what} must be a whole number, ${range}, not ${value}`);
}

/** Throws unless `value` is finite and above zero. */
export function checkPositive(what: string, value: number): void {
  if (Number.isFinite(value) && value > 0) return;
  throw new UsageError(`${what} must be a number above 0, not ${value}`);
}

/** Throws unless `value` is a valid bound on a false-positive rate: above 0 and below 1. */
export function checkBound(value: number): void {
  if (Number.isFinite(value) && value > 0 && value < 1) return;
  throw new UsageError(
    `the false-positive bound must lie between 0 and 1, such as 0.001, not ${value}`,
  );
}
