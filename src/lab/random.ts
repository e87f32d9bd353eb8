// A seeded random number generator, which makes workloads and experiments repeatable.
import { createCipheriv, createHash } from "node:crypto";

const BATCH_BYTES = 2 ** 16;

/** Numbers that a seed decides, the same on every machine: the key stream of AES. */
export class Random {
  readonly #cipher;
  #bytes = Buffer.alloc(0);
  #used = 0;

  constructor(seed: string) {
    const key = createHash("sha256").update(seed).digest();
    this.#cipher = createCipheriv("aes-256-ctr", key, Buffer.alloc(16));
  }

  /** From 0 up to 1. */
  next(): number {
    if (this.#used === this.#bytes.length) {
      this.#bytes = this.bytes(BATCH_BYTES);
      this.#used = 0;
    }
    return this.#bytes.readUInt32LE((this.#used += 4) - 4) / 2 ** 32;
  }

  bytes(length: number): Buffer<ArrayBuffer> {
    return this.#cipher.update(Buffer.alloc(length));
  }

  /** A function that draws an index, each as often as its weight says. */
  chooser(weights: readonly number[]): () => number {
    let total = 0;
    const reach = weights.map((weight) => (total += weight));
    return () => {
      const point = this.next() * total;
      let low = 0;
      for (let high = reach.length - 1; low < high;) {
        const middle = (low + high) >>> 1;
        if (reach[middle] > point) high = middle;
        else low = middle + 1;
      }
      return low;
    };
  }
}
