// Parses --events, which gives the sizes of the monitors' sets in a planned or simulated fleet.
import { InvalidArgumentError } from "commander";
import { UsageError } from "../../errors.js";
import { spreadSizes } from "../../lab/workload.js";

export const EVENTS_HELP =
  "distinct events a monitor: 50k for all, 100k-500k spread evenly, or 9k,2k,5k for each";

/** Each item is one size, or the two ends of a range. */
export type SizeList = number[][];

export function parseSizes(text: string): SizeList {
  const sizeOf = (word: string): number => {
    const [, number, unit] = /^(\d+(?:\.\d+)?(?:e\d+)?)([kM]?)$/.exec(word) ?? [];
    return Math.round(Number(number) * (unit === "k" ? 1e3 : unit === "M" ? 1e6 : 1));
  };

  const items = text.split(",").map((item) => item.split(/-|\.\./).map(sizeOf));
  const isRange = items.length === 1 && items[0].length === 2;
  if (items.flat().some(Number.isNaN) || (!isRange && items.some((item) => item.length > 1))) {
    throw new InvalidArgumentError(
      "Give a size such as 50k, a range such as 100k-500k, or a list of sizes.",
    );
  }
  return items;
}

export function sizesOf(events: SizeList, monitors: number | undefined): number[] {
  if (events.length > 1) {
    if ((monitors ?? events.length) === events.length) return events.flat();
    throw new UsageError(`--events has ${events.length} sizes, for ${monitors ?? 0} monitors`);
  }
  if (monitors === undefined)
    throw new UsageError("give --monitors, or a size for each monitor in --events");
  return spreadSizes(monitors, Math.min(...events[0]), Math.max(...events[0]));
}
