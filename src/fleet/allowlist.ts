// The addresses that are never blocked: reserved and private ranges, and the fleet's exemptions.
import * as z from "zod";
import { type AddressRange, addressRangeOf, byFirst, countBeginningBy } from "./address-ranges.js";
import { embeddedIpv4 } from "./embedded-ipv4.js";

/** A range that is spared, for good or until a time. The coordinator sends these to monitors. */
export const exemption = z.object({
  range: z.string(),
  reason: z.enum(["allow-listed", "in the fleet", "unbanned"]),
  until: z.number().optional(),
  /**
   * With a rule, it means that logins have withdrawn that rule's finding of the range. Its reason
   * is then `unbanned` on the wire, since a monitor of the first release refuses any other.
   */
  rule: z.string().optional(),
});
export type ExemptionOnWire = z.infer<typeof exemption>;

export interface Exemption {
  readonly range: string;
  readonly reason: ExemptionOnWire["reason"] | "logged in" | "withdrawn" | "proxy";
  readonly until?: number;
  /** If it is given, only this rule's bans are lifted, and never a ban by hand. */
  readonly rule?: string;
}

export type ExemptionReason =
  Exemption["reason"] | "reserved" | "private" | "shared by IPv4 clients" | "not an address";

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

/** The exemptions that hold at one moment, indexed for look-ups. */
export class Allowlist {
  /** When the first of its exemptions ends. From then on, a new allow-list has to be made. */
  readonly validUntil: number;

  readonly #exempt: OverlapIndex;
  readonly #exemptByRule = new Map<string, OverlapIndex>();
  readonly #private = new OverlapIndex(PRIVATE.map((range) => ({ range, reason: "private" })));

  constructor(exemptions: readonly Exemption[], now: number) {
    const current = exemptions.filter(({ until = Infinity }) => until > now);
    this.validUntil = current.reduce((end, { until = Infinity }) => Math.min(end, until), Infinity);
    this.#exempt = new OverlapIndex([
      ...RESERVED.map((range) => ({ range, reason: "reserved" as const })),
      ...current.filter(({ rule }) => rule === undefined),
    ]);
    for (const rule of new Set(current.flatMap(({ rule }) => rule ?? [])))
      this.#exemptByRule.set(rule, new OverlapIndex(current.filter((one) => one.rule === rule)));
  }

  /**
   * Why a target must not be blocked. A network is spared whole if any address in it is spared. An
   * IPv6 address that stands for an IPv4 address is spared if that one is.
   */
  reasonToSpare(
    target: string,
    blocksPrivate: boolean,
    rule?: string,
  ): ExemptionReason | undefined {
    const range = addressRangeOf(target);
    if (!range) return "not an address";

    const reason = this.#reasonFor(range, blocksPrivate, rule);
    if (reason) return reason;

    const ipv4 = embeddedIpv4(range);
    if (ipv4 === "many") return "shared by IPv4 clients";
    return ipv4 && this.#reasonFor(ipv4, blocksPrivate, rule);
  }

  #reasonFor(
    range: AddressRange,
    blocksPrivate: boolean,
    rule?: string,
  ): ExemptionReason | undefined {
    const ofRule = rule === undefined ? undefined : this.#exemptByRule.get(rule);
    const reason = this.#exempt.reasonFor(range) ?? ofRule?.reasonFor(range);
    return reason ?? (blocksPrivate ? undefined : this.#private.reasonFor(range));
  }
}

type SparedRange = AddressRange & { readonly reason: ExemptionReason };

/** Finds, by binary search, whether any of some ranges overlaps a given one. */
class OverlapIndex {
  readonly #sorted: SparedRange[];
  /** For each index of `#sorted`, the range up to that index whose end is the highest. */
  readonly #furthest: SparedRange[] = [];

  constructor(entries: readonly { range: string; reason: ExemptionReason }[]) {
    this.#sorted = entries
      .flatMap(({ range, reason }) => {
        const parsed = addressRangeOf(range);
        return parsed ? { ...parsed, reason } : [];
      })
      .sort(byFirst);

    for (const range of this.#sorted) {
      const furthest = this.#furthest.at(-1);
      this.#furthest.push(furthest && furthest.last >= range.last ? furthest : range);
    }
  }

  reasonFor({ first, last }: AddressRange): ExemptionReason | undefined {
    const count = countBeginningBy(this.#sorted, last);
    if (count === 0) return undefined;

    const furthest = this.#furthest[count - 1];
    return furthest.last >= first ? furthest.reason : undefined;
  }
}
