// A list of bans that answers a question about one address or range without a scan.
import {
  type AddressRange,
  byFirst,
  contains,
  countBeginningBy,
  withRanges,
} from "../../fleet/address-ranges.js";
import type { Ban } from "../../fleet/ban-policy.js";

interface Entry extends Ban, AddressRange {
  /** The narrowest other ban that contains this one. */
  parent?: Entry;
}

/** Targets are addresses and networks, so two of them are either apart or nested. */
export class BanIndex {
  readonly #sorted: Entry[];

  constructor(bans: readonly Ban[]) {
    this.#sorted = withRanges(bans).sort(byFirst);

    let previous: Entry | undefined;
    for (const entry of this.#sorted) {
      entry.parent = narrowestAround(entry, previous);
      previous = entry;
    }
  }

  /** The bans that cover all of a range, the widest first. */
  containing(range: AddressRange): Ban[] {
    const count = countBeginningBy(this.#sorted, range.first);
    const nearest = count > 0 ? this.#sorted[count - 1] : undefined;

    const bans: Ban[] = [];
    for (let ban = narrowestAround(range, nearest); ban; ban = ban.parent) bans.unshift(ban);
    return bans;
  }

  /** The bans that lie wholly inside a range. */
  within(range: AddressRange): Ban[] {
    const start = countBeginningBy(this.#sorted, range.first - 1n);
    const end = countBeginningBy(this.#sorted, range.last);
    return this.#sorted.slice(start, end).filter((ban) => contains(range, ban));
  }
}

/** Of `start` and the entries around it, the narrowest that contains a range. */
function narrowestAround(range: AddressRange, start: Entry | undefined): Entry | undefined {
  let entry = start;
  while (entry && !contains(entry, range)) entry = entry.parent;
  return entry;
}
