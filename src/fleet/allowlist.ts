// The addresses that are never blocked: reserved and private ranges, and operators' exemptions.
import { z } from "zod";
import { type AddressRange, addressRangeOf, byFirst } from "./address-ranges.js";

export const exemption = z.object({
  range: z.string(),
  reason: z.enum(["allow-listed", "in the fleet", "unbanned"]),
  until: z.number().optional(),
});
export type Exemption = z.infer<typeof exemption>;

export type ExemptionReason = Exemption["reason"] | "reserved" | "private" | "not an address";

/** Unspecified, loopback, link-local, multicast and broadcast. Documentation ranges are not here. */
const RESERVED = [
  "0.0.0.0/8",
  "127.0.0.0/8",
  "169.254.0.0/16",
  "224.0.0.0/3",
  "::/127",
  "fe80::/10",
  "ff00::/8",
];
const PRIVATE = ["10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"];

/** Knows the addresses that are not to be blocked. */
export class Allowlist {
  readonly #exempt: Spans;
  readonly #private = new Spans(PRIVATE.map((range) => ({ range, reason: "private" })));

  constructor(exemptions: readonly Exemption[], now: number) {
    const current = exemptions.filter(({ until = Infinity }) => until > now);
    this.#exempt = new Spans([
      ...RESERVED.map((range) => ({ range, reason: "reserved" as const })),
      ...current,
    ]);
  }

  /** Why a target is not blocked. A network is spared whole if any address in it is to be. */
  reasonToSpare(target: string, blocksPrivate: boolean): ExemptionReason | undefined {
    const span = addressRangeOf(target);
    if (!span) return "not an address";
    return (
      this.#exempt.reasonFor(span) ?? (blocksPrivate ? undefined : this.#private.reasonFor(span))
    );
  }
}

class Spans {
  readonly #firsts: bigint[];
  /** Of the spans up to each, the one that reaches furthest. */
  readonly #furthest: (AddressRange & { reason: ExemptionReason })[] = [];

  constructor(entries: readonly { range: string; reason: ExemptionReason }[]) {
    const spans = entries
      .flatMap(({ range, reason }) => {
        const span = addressRangeOf(range);
        return span ? { ...span, reason } : [];
      })
      .sort(byFirst);
    this.#firsts = spans.map(({ first }) => first);
    for (const span of spans) {
      const leader = this.#furthest.at(-1);
      this.#furthest.push(leader && leader.last >= span.last ? leader : span);
    }
  }

  reasonFor({ first, last }: AddressRange): ExemptionReason | undefined {
    let [low, high] = [0, this.#firsts.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#firsts[middle] <= last) low = middle + 1;
      else high = middle;
    }
    return low > 0 && this.#furthest[low - 1].last >= first
      ? this.#furthest[low - 1].reason
      : undefined;
  }
}
