// Compares the times of two lines of one log.
import { TimeParser } from "../time.js";

/** Whether two times are known to be more than `ms` apart. Their zone makes no difference. */
export function areFurtherApart(one: string, other: string, ms: number): boolean {
  if (one === other) return false;

  const parser = new TimeParser({ zone: "UTC", latest: Date.now() });
  return Math.abs(parser.read(one.trim()) - parser.read(other.trim())) > ms;
}
