// Moves arrays in and out of the kernel's memory.
//
// Sets, filters and results live in ordinary typed arrays. So users free nothing, threads can share
// them, and a job can outgrow the kernel's 4 GiB. Only the work in hand is inside the kernel.
import { LimitError } from "../errors.js";
import type { KernelExports, Pointer } from "./exports.js";
import { kernel } from "./instance.js";

type NumberArray =
  Uint8Array | Uint16Array | Uint32Array | Int32Array | Float64Array | BigUint64Array;

interface ArrayType<T> {
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): T;
  readonly BYTES_PER_ELEMENT: number;
}

/** The largest block that the kernel's allocator gives, less its own overhead. */
const BLOCK_BYTES_MAX = 2 ** 30 - 64;

/** A shorter copy is done before `fill` has checked its arguments. */
const FILL_BYTES_MIN = 1024;

/** Blocks of kernel memory that are freed together. */
export class Scratch {
  protected readonly blocks: Pointer[] = [];

  reserve(byteLength: number): Pointer {
    const block = allocate(byteLength);
    this.blocks.push(block);
    return block;
  }

  put(array: NumberArray): Pointer {
    const block = this.reserve(array.byteLength);
    copyIn(array, block);
    return block;
  }

  /** A block that is all zeros. */
  reserveCleared(byteLength: number): Pointer {
    const block = this.reserve(byteLength);
    view(Uint8Array, block, byteLength).fill(0);
    return block;
  }

  /** A structure of 32-bit fields. */
  putFields(...fields: number[]): Pointer {
    return this.put(Uint32Array.from(fields));
  }

  /** Copies several arrays in, end to end. */
  putAll(arrays: readonly NumberArray[]): Pointer {
    const block = this.reserve(arrays.reduce((total, array) => total + array.byteLength, 0));
    let at = block;
    for (const array of arrays) {
      copyIn(array, at);
      at += array.byteLength;
    }
    return block;
  }

  release(): void {
    freeAll(this.blocks);
  }
}

const abandoned = new FinalizationRegistry(freeAll);

/** Scratch that lasts through a shard's trips. If a round is abandoned, garbage collection frees it. */
export class Arena extends Scratch {
  constructor() {
    super();
    abandoned.register(this, this.blocks);
  }
}

function allocate(byteLength: number): Pointer {
  try {
    if (byteLength <= BLOCK_BYTES_MAX) return kernel().allocateBytes(byteLength) >>> 0;
  } catch (error) {
    // The allocator traps when the memory can grow no further.
    if ((error as Error).name !== "RuntimeError") throw error;
  }
  throw new LimitError("one step needs more memory than the kernel has; use more shards");
}

function freeAll(blocks: Pointer[]): void {
  for (const block of blocks.splice(0).reverse()) kernel().freeBytes(block);
}

/** Runs one piece of work in the kernel, and frees its blocks whatever happens. */
export function withKernel<T>(work: (kernel: KernelExports, scratch: Scratch) => T): T {
  const scratch = new Scratch();
  try {
    return work(kernel(), scratch);
  } finally {
    scratch.release();
  }
}

let heap: Buffer = Buffer.alloc(0);

function heapBytes(): Buffer {
  // Growing the memory detaches the old buffer, which then has no length.
  if (heap.length === 0) heap = Buffer.from(kernel().memory.buffer);
  return heap;
}

/** A window on the kernel's memory. It is valid only until the next call or reservation. */
export function view<T>(Type: ArrayType<T>, pointer: Pointer, length: number): T {
  return new Type(heapBytes().buffer, pointer >>> 0, length);
}

/** Reads UTF-8 in the kernel's memory. */
export function readText(start: Pointer, length: number): string {
  const heap = heapBytes();
  const short = length <= SHORT_TEXT_BYTES ? asciiText(heap, start, start + length) : undefined;
  return short ?? heap.toString("utf8", start, start + length);
}

/** Up to this length, a loop is quicker than a call of Node's decoder. */
const SHORT_TEXT_BYTES = 12;

/** Returns undefined if a byte is not ASCII. */
function asciiText(bytes: Uint8Array, start: number, end: number): string | undefined {
  let text = "";
  for (let at = start; at < end; at++) {
    if (bytes[at] >= 0x80) return undefined;
    text += String.fromCharCode(bytes[at]);
  }
  return text;
}

/** Copies an array out of the kernel's memory. */
export function take<T>(Type: ArrayType<T>, pointer: Pointer, length: number): T {
  // Unlike a typed array's constructor, this clears no memory, and takes small arrays from a pool.
  const copy = Buffer.allocUnsafe(length * Type.BYTES_PER_ELEMENT);
  copy.set(view(Uint8Array, pointer, copy.length));
  return new Type(copy.buffer, copy.byteOffset, length);
}

/** Copies the bytes from `start` to `end` out of the kernel's memory. */
export function takeBytes(start: Pointer, end: Pointer): Uint8Array {
  return take(Uint8Array, start, (end >>> 0) - start);
}

/** Copies within the kernel's memory, and returns where the copy ends. */
export function move(from: Pointer, byteLength: number, to: Pointer): Pointer {
  heapBytes().copyWithin(to, from, from + byteLength);
  return to + byteLength;
}

/** Copies bytes out of the kernel's memory to `target[at]`, and returns where they end there. */
export function copyOut(pointer: Pointer, length: number, target: Buffer, at: number): number {
  if (length > 0) copyBytes(view(Uint8Array, pointer, length), target, at);
  return at + length;
}

function copyIn({ buffer, byteOffset, byteLength }: NumberArray, block: Pointer): void {
  copyBytes(new Uint8Array(buffer, byteOffset, byteLength), heapBytes(), block);
}

/** To or from shared memory, `set` moves a word or even a byte at a time. `fill` is a memcpy. */
function copyBytes(source: Uint8Array, target: Buffer, at: number): void {
  if (source.length < FILL_BYTES_MIN) target.set(source, at);
  else target.fill(source, at, at + source.length);
}
