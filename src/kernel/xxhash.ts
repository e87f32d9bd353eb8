import { take, withKernel } from "./scratch.js";

const STRIPE_BYTES = 32;

/** The checksum of a Zstandard frame: the low 32 bits of XXH64. */
export class Xxh64 {
  #lanes = withKernel((kernel, scratch) => {
    const lanes = scratch.reserve(STRIPE_BYTES);
    kernel.startXxh64(lanes);
    return take(BigUint64Array, lanes, 4);
  });
  #tail: Uint8Array = new Uint8Array(0);
  #total = 0;

  update(bytes: Uint8Array): void {
    const length = this.#tail.length + bytes.length;
    const rest = length % STRIPE_BYTES;
    this.#total += bytes.length;

    withKernel((kernel, scratch) => {
      const lanes = scratch.put(this.#lanes);
      const words = scratch.putAll([this.#tail, bytes]);
      kernel.feedXxh64(lanes, words, (length - rest) / STRIPE_BYTES);
      this.#lanes = take(BigUint64Array, lanes, 4);
      this.#tail = take(Uint8Array, words + length - rest, rest);
    });
  }

  digest(): number {
    return withKernel((kernel, scratch) => {
      const [lanes, tail] = [scratch.put(this.#lanes), scratch.put(this.#tail)];
      return kernel.finishXxh64(lanes, tail, BigInt(this.#total)) >>> 0;
    });
  }
}
