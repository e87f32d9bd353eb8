// The unbans that an operator has made, as they are stored.
//
// An unban is two settings. One holds only its end, which is all that the first release reads and
// writes. The other says when it was made, by whom and why.
import { LimitError } from "../../errors.js";
import { type AddressRange, addressRangeOf, contains } from "../../fleet/address-ranges.js";
import { spellRange } from "../../fleet/range-spelling.js";
import { UNBANS_MAX } from "../../limits.js";
import { type Store, UNBAN } from "../store/store.js";
import type { Attribution } from "./hand-bans.js";
import {
  type Changes,
  type Period,
  SettingGroup,
  type TimeCorrection,
  toCorrectPeriods,
} from "./setting-group.js";

type Note = Period & Attribution;

/** One that the first release has made has only a range and an end. */
export interface Unban extends AddressRange, Partial<Note> {
  readonly range: string;
  readonly until: number;
}

export class Unbans {
  readonly ends: SettingGroup<number>;
  readonly notes: SettingGroup<Note>;
  #parsed: Unban[] | undefined;

  constructor(store: Store) {
    this.ends = new SettingGroup(store, UNBAN);
    this.notes = new SettingGroup(store, "unban-note/");
    this.ends.on("change", () => (this.#parsed = undefined));
    this.notes.on("change", () => (this.#parsed = undefined));
  }

  running(now: number): Unban[] {
    return this.#all().filter(({ until }) => until > now);
  }

  /** The changes that exempt a range, in place of any earlier unban of it in any spelling. */
  toUnban(range: AddressRange, note: Note): Changes {
    const isSame = (unban: Unban): boolean => contains(range, unban) && contains(unban, range);
    const outdated = this.#all().filter((unban) => unban.until <= note.since || isSame(unban));
    if (this.#all().length - outdated.length >= UNBANS_MAX)
      throw new LimitError(`${UNBANS_MAX} unbans may run at once; use \`allow\``);

    return { ...this.toRemove(outdated), ...this.#toPut(spellRange(range), note) };
  }

  toRemove(unbans: readonly Unban[]): Changes {
    const names = unbans.map(({ range }) => range);
    return { ...this.ends.toRemove(names), ...this.notes.toRemove(names) };
  }

  toCorrectTimes(correct: TimeCorrection): Changes {
    return toCorrectPeriods(this.notes, correct, (range, note) =>
      this.#noteOf(range) ? this.#toPut(range, note) : {},
    );
  }

  #toPut(range: string, note: Note): Changes {
    return { ...this.notes.toPut(range, note), ...this.ends.toPut(range, note.until) };
  }

  /** A note with another end is stale: a node of the first release has replaced its unban. */
  #noteOf(range: string): Note | undefined {
    const note = this.notes.values.get(range);
    return note?.until === this.ends.values.get(range) ? note : undefined;
  }

  #all(): Unban[] {
    return (this.#parsed ??= [...this.ends.values].flatMap(([range, until]) => {
      const addresses = addressRangeOf(range);
      return addresses ? { ...this.#noteOf(range), ...addresses, range, until } : [];
    }));
  }
}
