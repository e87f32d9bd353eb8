// A round's terms and a shard's result, to and from the plain data that goes between nodes.
import type { RoundSpec } from "../coordinator/rounds/round-executor.js";
import { type Strings, contentOf, hashKeyOf } from "../kernel/strings.js";
import type { Holdings } from "../kernel/tally.js";
import { Allowance } from "../protocol/allowance.js";
import { readPlan, writePlan } from "../protocol/bodies.js";
import type { Terms } from "../protocol/shard-count.js";
import { Traffic } from "../protocol/stats.js";
import type { ShardResult, WrittenTerms } from "./peer-messages.js";

const spell = ({ buffer, byteOffset, byteLength }: ArrayBufferView): string =>
  Buffer.from(buffer, byteOffset, byteLength).toString("base64");
const read = (text: string): Buffer => Buffer.from(text, "base64");

export function writeTerms(
  { plan, seal, allowance }: Terms,
  order: RoundSpec,
  sessionNodes: ReadonlyMap<string, string>,
): WrittenTerms {
  const { monitors, nonce, patienceMs } = order;
  return {
    plan: spell(writePlan(plan, 0n)),
    seal: seal.plan ?? 0,
    nonce: spell(nonce),
    patienceMs,
    monitors,
    nodes: monitors.map((monitor) => sessionNodes.get(monitor) ?? null),
    sizes: monitors.map((_, slot) => {
      const { events = 0, bytes = 0 } = allowance.declared.get(slot) ?? {};
      return [events, bytes];
    }),
  };
}

/** Each call gives terms whose counts are at zero. */
export function readTerms(round: number, written: WrittenTerms): () => Terms {
  const { plan } = readPlan(read(written.plan));
  const declared = new Map(written.sizes.map(([events, bytes], slot) => [slot, { events, bytes }]));
  const fixed = {
    plan,
    seal: { round, plan: written.seal },
    tallyKey: hashKeyOf(read(written.nonce)),
  };
  return () => ({ ...fixed, allowance: new Allowance(plan, declared), traffic: new Traffic() });
}

export function writeResult(
  { traffic, allowance }: Terms,
  holdings: Holdings | undefined,
): ShardResult {
  const spellStrings = (strings: Strings): string[] => [
    spell(contentOf(strings)),
    spell(strings.offsets.map((offset) => offset - strings.offsets[0])),
  ];
  return {
    trips: traffic.trips,
    spent: allowance.spent,
    holdings: holdings && [holdings.events, holdings.holders].flatMap(spellStrings),
  };
}

export function readHoldings(written: readonly string[]): Holdings {
  const stringsAt = (index: number): Strings => ({
    bytes: read(written[index]),
    offsets: new Uint32Array(Uint8Array.from(read(written[index + 1])).buffer),
  });
  return { events: stringsAt(0), holders: stringsAt(2) };
}
