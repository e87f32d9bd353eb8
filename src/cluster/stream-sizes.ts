// Chooses the size of a new stream, for a NATS account that demands one. NATS reserves that much of
// the account's storage.
import type { JetStreamAccountStats } from "@nats-io/jetstream";
import { STREAMS_BYTES_MAX } from "../limits.js";

/** Each stream's share of the storage. They leave a quarter of it free. */
const SHARES: Partial<Record<string, number>> = { results: 1 / 2, fleet: 1 / 8, pulse: 1 / 256 };
const OTHER_SHARE = 1 / 18;

export function maxBytesOf(kind: string, replicas: number, account: JetStreamAccountStats): number {
  // An account has limits for each count of replicas, or else one limit that counts every replica.
  const tiers: Partial<Record<string, Pick<JetStreamAccountStats, "limits">>> = {
    ...account.tiers,
  };
  const { limits } = tiers[`R${replicas}`] ?? account;
  const orUnlimited = (limit: number): number => (limit > 0 ? limit : Infinity);

  const total = Math.min(STREAMS_BYTES_MAX, orUnlimited(limits.max_storage) / replicas);
  const share = Math.floor(total * (SHARES[kind] ?? OTHER_SHARE));
  return Math.min(share, orUnlimited(limits.storage_max_stream_bytes));
}
