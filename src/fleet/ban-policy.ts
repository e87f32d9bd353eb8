// Which addresses may be blocked, and until when. Both daemons decide that in the same way.
import { type AddressRange, addressRangeOf } from "./address-ranges.js";

export interface Ban {
  /** An address, or a network with its prefix length. */
  readonly target: string;
  readonly until: number;
}

/** In the same order. Whatever is no address is left out. */
export function withRanges(bans: readonly Ban[]): (Ban & AddressRange)[] {
  return bans.flatMap((ban) => {
    const span = addressRangeOf(ban.target);
    return span ? { ...ban, ...span } : [];
  });
}

/** The bans that still run, each target once with the latest of its ends, in a stable order. */
export function mergeBans(bans: Iterable<Ban>, now: number): Ban[] {
  const ends = new Map<string, number>();
  for (const { target, until } of bans)
    if (until > (ends.get(target) ?? now)) ends.set(target, until);
  return [...ends]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([target, until]) => ({ target, until }));
}

/** Rounded up, since a timeout of 0 means for ever. */
export function secondsLeft({ until }: Pick<Ban, "until">, now: number): number {
  return Math.max(1, Math.ceil((until - now) / 1000));
}
