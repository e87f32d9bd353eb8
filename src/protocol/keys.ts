// What a round derives from the fleet's secret, and how the two sides check that they agree.
import { createHash, createHmac } from "node:crypto";
import { UsageError } from "../errors.js";
import { type HashKey, hashKeyOf } from "../kernel/strings.js";
import { SECRET_BYTES_MIN } from "../limits.js";

/** What all monitors of a fleet share: at least 16 bytes that nobody else can guess. */
export type Secret = string | Uint8Array;

export interface RoundKeys {
  /** Nobody without the secret can aim a collision, and none outlives the round. */
  readonly hashKey: HashKey;
  /** Equal for equal secrets, and tells nothing of the key. */
  readonly fingerprint: bigint;
}

export function checkSecret(secret: Secret): void {
  const isBytes = typeof secret === "string" || secret instanceof Uint8Array;
  if (isBytes && Buffer.byteLength(secret) >= SECRET_BYTES_MIN) return;
  throw new UsageError(`the secret must be a string or bytes, at least ${SECRET_BYTES_MIN} long`);
}

export function deriveKeys(secret: Secret, nonce: Uint8Array): RoundKeys {
  checkSecret(secret);
  const digest = createHmac("sha256", secret).update("widespread round").update(nonce).digest();
  return { hashKey: hashKeyOf(digest), fingerprint: digest.readBigUInt64LE(16) };
}

/** A digest of the words that say how events are made. */
export function digestDefinition(definition: string): bigint {
  return createHash("sha256").update(definition).digest().readBigUInt64LE(0);
}
