// What share of a monitor's events passes a filter.
//
// The widespread ones do. Any other needs its missing votes from events that share its cell. Those
// arrive at random, each with as many votes as it has holders, which makes a compound Poisson sum.
import { fillAfter } from "../filters/sizing.js";
import { sum } from "../protocol/fleet.js";

/** Below the threshold, frequencies are taken to fall off as in the paper's workload. */
const ZIPF = 3;

/** A larger threshold is scaled down to this, where the sums still fit a double. */
const VOTES_MAX = 200;

/** A function from the size of one of these sets to the share of it that passes. */
export function survivalAmong(
  sizes: readonly number[],
  threshold: number,
  share: number,
  cells: number,
  hashes: number,
): (size: number) => number {
  const fillOf = (size: number): number => fillAfter(hashes * size, cells);
  const allVotes = sum(sizes.map(fillOf));
  const needed = Math.min(threshold, VOTES_MAX);

  // By frequency from 1 up to the threshold, the share of all sightings.
  const weights = Array.from({ length: needed - 1 }, (_, i) => (i + 1) ** (1 - ZIPF));
  const shares = [...weights.map((weight) => ((1 - share) * weight) / sum(weights)), share];

  const byNoise = new Map<string, number>();
  return (size) => {
    const noise = ((allVotes - fillOf(size)) * needed) / threshold;
    const rounded = noise.toPrecision(3);
    const survival = byNoise.get(rounded) ?? survivalUnder(noise, shares, hashes);
    byNoise.set(rounded, survival);
    return threshold === 1 ? 1 : survival;
  };
}

/** `noise` is how many other monitors occupy a cell, on average. */
function survivalUnder(noise: number, shares: readonly number[], hashes: number): number {
  const threshold = shares.length;
  const rates = shares.map((share, i) => (noise * share) / (i + 1));

  // Panjer's recursion: the chance of exactly v votes, for each v that is too few.
  const exactly = [Math.exp(-sum(rates))];
  for (let votes = 1; votes < threshold; votes++) {
    exactly.push(
      sum(exactly.map((chance, fewer) => (votes - fewer) * rates[votes - fewer - 1] * chance)) /
        votes,
    );
  }

  const passes = shares.map(
    (share, i) => share * (1 - sum(exactly.slice(0, threshold - i - 1))) ** hashes,
  );
  return Math.min(1, sum(passes));
}
