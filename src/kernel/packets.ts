// Packets as forms and digests. assembly/packets/ says what those are.
import type { Pointer } from "./exports.js";
import { kernel } from "./instance.js";
import { Scratch, take, view, withKernel } from "./scratch.js";
import type { HashKey } from "./strings.js";

/** What no router changes of a packet, laid out as a short IP packet. */
export type Form = Buffer;

/** Packet i is `bytes[bounds[2i] .. bounds[2i + 1])`. Times are milliseconds since 1970. */
export interface Packets {
  readonly bytes: Uint8Array;
  readonly bounds: Uint32Array;
  readonly times: Float64Array;
}

export interface Sample {
  readonly form: Form;
  readonly time: number;
}

export const FLOW_BYTES = 40;
export const TRANSFORM_BYTES = 2 * FLOW_BYTES + 8;

const FORM_ROOM = 64;
const SAMPLE_BYTES = FORM_ROOM + 8;
const LAYERS = 4;
const CUT = 2;

export const formLength = (firstByte: number): number => (firstByte === 0x45 ? 28 : 56);

function takeForm(pointer: Pointer): Form {
  const room = view(Uint8Array, pointer, FORM_ROOM);
  return Buffer.from(room.subarray(0, formLength(room[0])));
}

/** The forms of a packet and of those that it carries, and whether the capture lacks one more. */
export function formsOf(packet: Uint8Array): { forms: Form[]; isCut: boolean } {
  return withKernel((kernel, scratch) => {
    const start = scratch.put(packet);
    const [forms, count] = [scratch.reserve(LAYERS * FORM_ROOM), scratch.reserve(4)];
    const isCut = kernel.readForms(start, start + packet.length, forms, count) === CUT;
    const [length] = view(Uint32Array, count, 1);
    return { forms: Array.from({ length }, (_, i) => takeForm(forms + i * FORM_ROOM)), isCut };
  });
}

export function flowOf(form: Form): Buffer {
  return withKernel((kernel, scratch) => {
    const flow = scratch.reserve(FLOW_BYTES);
    kernel.readFlow(scratch.put(form), flow);
    return Buffer.from(view(Uint8Array, flow, FLOW_BYTES));
  });
}

export function withFlow(form: Form, flow: Buffer): Form {
  return withKernel((kernel, scratch) => {
    const changed = scratch.put(form);
    kernel.writeFlow(changed, scratch.put(flow));
    return takeForm(changed);
  });
}

/** All counts are powers of two, and the last two may be zero. */
export interface DigesterSizes {
  readonly digests: number;
  readonly transforms: number;
  /** Packets that are remembered, to be met again behind a NAT within `apartMs`. */
  readonly recent: number;
  readonly apartMs: number;
  readonly samples: number;
}

export interface PageContent {
  readonly digests: BigUint64Array;
  readonly transforms: Uint8Array;
  readonly notIp: number;
  readonly cut: number;
}

/** Gathers one page at a time. It must be closed. */
export class Digester {
  readonly #scratch = new Scratch();
  readonly #samples: Pointer;
  readonly #pointer: Pointer;

  constructor(
    private readonly sizes: DigesterSizes,
    [key]: HashKey,
  ) {
    const { digests, transforms, recent, apartMs, samples } = sizes;
    const room = (this.#samples = this.#scratch.reserveCleared(samples * SAMPLE_BYTES));
    this.#pointer = kernel().openDigester(digests, transforms, recent, apartMs, key, room, samples);
  }

  /** The least time for which a packet has been remembered. */
  get shortestMemoryMs(): number {
    return kernel().shortestMemory(this.#pointer);
  }

  beginPage(key: HashKey): void {
    kernel().beginPage(this.#pointer, ...key);
  }

  /** Returns how many of the packets from `first` up to `end` the page had room for. */
  add({ bytes, bounds, times }: Packets, first: number, end: number): number {
    return withKernel((kernel, scratch) => {
      const [from, to] = [bounds[2 * first], bounds[2 * end - 1]];
      return kernel.digestPackets(
        this.#pointer,
        scratch.put(bytes.subarray(from, to)) - from,
        scratch.put(bounds.subarray(2 * first, 2 * end)),
        scratch.put(times.subarray(first, end)),
        end - first,
      );
    });
  }

  content(): PageContent {
    return withKernel((kernel, scratch) => {
      const out = scratch.reserve(24);
      kernel.describePage(this.#pointer, out);
      const [digests, count, transforms, transformCount, notIp, cut] = view(Uint32Array, out, 6);
      return {
        digests: take(BigUint64Array, digests, count),
        transforms: take(Uint8Array, transforms, transformCount * TRANSFORM_BYTES),
        notIp,
        cut,
      };
    });
  }

  /** The latest packet of most sources, for each port that they sent to. */
  samples(): Sample[] {
    const samples: Sample[] = [];
    const numbers = view(Float64Array, this.#samples, (this.sizes.samples * SAMPLE_BYTES) / 8);
    for (let at = 0; at < numbers.byteLength; at += SAMPLE_BYTES) {
      const time = numbers[(at + FORM_ROOM) / 8];
      if (time > 0) samples.push({ form: takeForm(this.#samples + at), time });
    }
    return samples;
  }

  close(): void {
    kernel().closeDigester(this.#pointer);
    this.#scratch.release();
  }
}
