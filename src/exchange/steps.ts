// The three steps of a round by file exchange: one trip of the sieve, with files for messages.
import { createHmac } from "node:crypto";
import { InputError, MessageError, UsageError } from "../errors.js";
import type { EventSet } from "../events/event-set.js";
import { quote } from "../events/text.js";
import { packMarks, unpackMarks } from "../kernel/marks.js";
import { withKernel } from "../kernel/scratch.js";
import { type Strings, joinStrings } from "../kernel/strings.js";
import { Allowance } from "../protocol/allowance.js";
import { type Secret, deriveKeys } from "../protocol/keys.js";
import { SparseCount, sendSparse } from "../protocol/trips/sparse.js";
import type { Upload } from "../protocol/trips/trip.js";
import type { Agreement } from "./agreement.js";
import type { Parcel } from "./parcel.js";

export function slotOf({ parties }: Agreement, name: string): number {
  const slot = parties.findIndex((party) => party.name === name);
  if (slot >= 0) return slot;
  throw new UsageError(
    `the plan has no monitor ${quote(name)}; it has ${parties.map((party) => party.name).join(", ")}`,
  );
}

/** A monitor's filter. Its set is hashed under the key of the secret and the plan's nonce. */
export function encodeSet(
  agreement: Agreement,
  slot: number,
  set: EventSet,
  secret: Secret,
): Parcel {
  const { plan, parties, nonce } = agreement;
  const { name, eventsMax } = parties[slot];
  if (set.hashes.length > eventsMax) {
    throw new InputError(
      `${name} has ${set.hashes.length} distinct events, and has outgrown the plan, which allows ${eventsMax}; ` +
        "the bound would not hold, so make a new plan",
    );
  }

  const bodies = Array.from({ length: plan.shards }, (_, shard) => {
    const conversation = sendSparse(set, plan, shard);
    const { body } = conversation.next().value as Upload;
    conversation.return(set);
    return body;
  });
  return {
    slot,
    fingerprint: deriveKeys(secret, nonce).fingerprint,
    setDigest: digestOf(set, secret),
    bodies,
  };
}

/** The reply to each filter. This needs no secret, and sees no event. */
export function combineFilters(agreement: Agreement, filters: readonly Parcel[]): Parcel[] {
  checkCombinable(agreement, filters);

  const { plan, parties } = agreement;
  const slots = filters.map((filter) => filter.slot);
  const promised = new Map(
    parties.map(({ eventsMax }, slot) => [slot, { events: eventsMax, bytes: 0 }]),
  );
  const allowance = new Allowance(plan, promised);

  const byShard = Array.from({ length: plan.shards }, (_, shard) =>
    withKernel((_kernel, scratch) => {
      const count = new SparseCount(scratch, plan, shard, undefined);
      const shareOf = allowance.sharesOf(shard);
      for (const { slot, bodies } of filters)
        allowance.spend(slot, 0, count.accept(slot, bodies[shard], shareOf(slot)));
      return count.conclude(slots).replies;
    }),
  );

  const present = new Uint8Array(parties.length);
  for (const slot of slots) present[slot] = 1;
  return filters.map((filter, i) => ({
    ...filter,
    bodies: [...byShard.map((replies) => replies[i].body), packMarks(present)],
  }));
}

function checkCombinable({ parties, plan }: Agreement, filters: readonly Parcel[]): void {
  const seen = new Set<number>();
  for (const { slot, fingerprint } of filters) {
    const { name } = parties[slot];
    if (seen.has(slot))
      throw new UsageError(
        `the filter of ${name} is given twice, and would vote twice; leave one out`,
      );
    if (fingerprint !== filters[0].fingerprint) {
      const first = parties[filters[0].slot].name;
      throw new MessageError(
        "key",
        `${first} and ${name} used different secrets, so their events would never match`,
      );
    }
    seen.add(slot);
  }
  if (filters.length < plan.threshold) {
    throw new InputError(
      `with ${filters.length} of the filters, a threshold of ${plan.threshold} cannot be decided`,
    );
  }
}

/** Throws unless a reply was made under this secret. */
export function checkSecretOf(reply: Parcel, { nonce }: Agreement, secret: Secret): void {
  if (deriveKeys(secret, nonce).fingerprint === reply.fingerprint) return;
  throw new MessageError("key", "the reply is to a filter that was made under another secret");
}

/** A monitor's events that passed. The reply only says which cells, so the set must not have changed. */
export function lookUp(
  agreement: Agreement,
  reply: Parcel,
  set: EventSet,
  secret: Secret,
): Strings {
  const { plan, parties } = agreement;
  if (!digestOf(set, secret).equals(reply.setDigest)) {
    throw new InputError(
      `this is not the input that ${parties[reply.slot].name} encoded: it has changed since, or the reply is ` +
        "another monitor's; give the same files and flags, with no relative --since",
    );
  }

  const passed = Array.from({ length: plan.shards }, (_, shard) => {
    const conversation = sendSparse(set, plan, shard);
    conversation.next();
    return conversation.next(reply.bodies[shard]).value as Strings;
  });
  return joinStrings(passed);
}

/** The monitors whose filters were not among those that a reply was made from. */
export function missingFrom(reply: Parcel, { parties, plan }: Agreement): string[] {
  const bits = Buffer.concat([reply.bodies[plan.shards]], Math.ceil(parties.length / 8));
  const present = unpackMarks(bits, parties.length);
  return parties.filter((_, slot) => !present[slot]).map((party) => party.name);
}

function digestOf({ hashes }: EventSet, secret: Secret): Buffer {
  const bytes = new Uint8Array(hashes.buffer, hashes.byteOffset, hashes.byteLength);
  return createHmac("sha256", secret)
    .update("widespread set")
    .update(bytes)
    .digest()
    .subarray(0, 16);
}
