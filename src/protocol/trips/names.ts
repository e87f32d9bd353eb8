// Events sent whole and counted exactly: all of `raw` (Section II-C), and the end of exact mode.
import { MessageError } from "../../errors.js";
import { countSetBits } from "../../kernel/bitmap.js";
import { decodeNames, encodeNames, namesBytesMax } from "../../kernel/coding.js";
import { markedIndexes, packMarks, unpackMarks } from "../../kernel/marks.js";
import { type HashKey, type Strings, countOf, gatherStrings } from "../../kernel/strings.js";
import { tallyNames } from "../../kernel/tally.js";
import type { SetSize } from "../fleet.js";
import type { Conversation, TripCount, TripResult } from "./trip.js";

/** Sends the names, and returns those that the coordinator confirms. */
export function* sendNames(names: Strings): Conversation<Strings> {
  const count = countOf(names);
  const replyBytes = Math.ceil(count / 8);

  const reply = yield { body: encodeNames(names), replyBytesMax: replyBytes };

  if (reply.length !== replyBytes) throw new MessageError("malformed", "a reply is cut short");
  const confirmed = markedIndexes(unpackMarks(reply, count));
  return confirmed.length === count ? names : gatherStrings(names, confirmed);
}

export class NameCount implements TripCount {
  readonly #uploads: Strings[] = [];

  /** `key` only brings equal names together, so it need not be the monitors' key. */
  constructor(
    private readonly threshold: number,
    private readonly key: HashKey,
  ) {}

  uploadBytesMax({ events, bytes }: SetSize): number {
    return namesBytesMax(events, bytes);
  }

  accept(slot: number, body: Uint8Array, share: SetSize): number {
    this.#uploads[slot] = decodeNames(body, share.events);
    return countOf(this.#uploads[slot]);
  }

  conclude(slots: readonly number[]): TripResult {
    const lists = slots.map((slot) => this.#uploads[slot]);
    const { marks, ...holdings } = tallyNames(lists, slots, this.threshold, this.key);

    // One bit for each name is too little, beside the name itself, to be worth compressing.
    const replies = marks.map((own) => {
      const body = packMarks(own);
      return { body, sent: own.length, kept: countSetBits(body) };
    });
    return { replies, holdings };
  }
}
