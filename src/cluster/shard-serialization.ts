// Converts a round's terms and a shard's result to and from the JSON that nodes send each other.
import type { RoundSpec } from "../coordinator/rounds/round-executor.js";
import { type Strings, contentOf, hashKeyOf } from "../kernel/strings.js";
import type { Holdings } from "../kernel/tally.js";
import { Allowance } from "../protocol/allowance.js";
import { readPlan, writePlan } from "../protocol/bodies.js";
import type { Terms } from "../protocol/shard-count.js";
import { Traffic } from "../protocol/stats.js";
import type { SerializedTerms, ShardResult } from "./peer-messages.js";

const toBase64 = ({ buffer, byteOffset, byteLength }: ArrayBufferView): string =>
  Buffer.from(buffer, byteOffset, byteLength).toString("base64");
const fromBase64 = (text: string): Buffer => Buffer.from(text, "base64");

export function writeTerms(
  { plan, seal, allowance }: Terms,
  spec: RoundSpec,
  sessionNodes: ReadonlyMap<string, string>,
): SerializedTerms {
  const { monitors, nonce, patienceMs } = spec;
  return {
    plan: toBase64(writePlan(plan, 0n)),
    seal: seal.plan ?? 0,
    nonce: toBase64(nonce),
    patienceMs,
    monitors,
    nodes: monitors.map((monitor) => sessionNodes.get(monitor) ?? null),
    sizes: monitors.map((_, slot) => {
      const { events = 0, bytes = 0 } = allowance.declared.get(slot) ?? {};
      return [events, bytes];
    }),
  };
}

/** Returns a factory, since each attempt at a shard needs terms whose counters start at zero. */
export function readTerms(round: number, serialized: SerializedTerms): () => Terms {
  const { plan } = readPlan(fromBase64(serialized.plan));
  const declared = new Map(
    serialized.sizes.map(([events, bytes], slot) => [slot, { events, bytes }]),
  );
  const fixed = {
    plan,
    seal: { round, plan: serialized.seal },
    tallyKey: hashKeyOf(fromBase64(serialized.nonce)),
  };
  return () => ({ ...fixed, allowance: new Allowance(plan, declared), traffic: new Traffic() });
}

export function writeResult(
  { traffic, allowance }: Terms,
  holdings: Holdings | undefined,
): ShardResult {
  const serializeStrings = (strings: Strings): string[] => [
    toBase64(contentOf(strings)),
    toBase64(strings.offsets.map((offset) => offset - strings.offsets[0])),
  ];
  return {
    trips: traffic.trips,
    spent: allowance.spent,
    holdings: holdings && [holdings.events, holdings.holders].flatMap(serializeStrings),
  };
}

export function readHoldings(serialized: readonly string[]): Holdings {
  const stringsAt = (index: number): Strings => ({
    bytes: fromBase64(serialized[index]),
    offsets: new Uint32Array(Uint8Array.from(fromBase64(serialized[index + 1])).buffer),
  });
  return { events: stringsAt(0), holders: stringsAt(2) };
}
