// Turns packets into the digests and the transforms of one page at a time.
import { sipHash13 } from "../siphash";
import { Span, allocate } from "../span";
import { BATCH_PACKETS, Sighting, detailAt, formAt, sightingAt } from "./batch";
import { FLOW_BYTES, Flow, readFlow, writeFlow } from "./flow";
import {
  FORM_BYTES,
  Layer,
  Protocol,
  Verdict,
  formLength,
  hasIdentification,
  loadUpTo,
  readLayer,
} from "./form";
import { RecentPackets, WAYS } from "./recent";
import { TransformTable } from "./table";
import { LAYERS_MAX, readInner, tunnelOf } from "./tunnels";

const SAMPLE_BYTES: u32 = FORM_BYTES + 8;

const layer = changetype<Layer>(memory.data(offsetof<Layer>(), 16));
const NO_FLOW = changetype<Flow>(memory.data(FLOW_BYTES, 16));

@unmanaged
@final
export class Digester {
  key0: u64 = 0;
  key1: u64 = 0;
  count: u32 = 0;
  notIp: u32 = 0;
  cut: u32 = 0;
  digests: Span<u64>;

  /** A sample is a form and its time. There are `sampleCount` places, a power of two or zero. */
  constructor(
    public capacity: u32,
    public table: TransformTable,
    public recent: RecentPackets | null,
    public samples: Span<u8>,
    public sampleCount: u32,
  ) {
    this.digests = allocate<u64>(capacity + BATCH_PACKETS * LAYERS_MAX);
  }

  /** How many packets the next batch may have. */
  @inline
  get room(): u32 {
    const mostAdded = BATCH_PACKETS * LAYERS_MAX * (WAYS + 1);
    if (this.count >= this.capacity || this.table.count + mostAdded > this.table.capacity) return 0;
    return min(BATCH_PACKETS, this.capacity - this.count);
  }

  /** Puts a packet's layers into the batch, from `slot` on. Returns the next free one. */
  @inline
  read(start: usize, end: usize, time: f64, slot: u32): u32 {
    let verdict = readLayer(start, end, layer, formAt(slot));
    this.notIp += <u32>(verdict == Verdict.NotIp);

    for (let depth: u32 = 0; verdict == Verdict.Read; depth++) {
      const detail = detailAt(slot);
      detail.morePayload = loadUpTo(layer.payload + 8, layer.captured);
      detail.hopLimit = layer.hopLimit;
      detail.depth = <u8>depth;
      detail.isFirst = layer.isFirst;
      detail.isNumbered = layer.protocol == Protocol.Tcp || hasIdentification(formAt(slot));
      sightingAt(slot++).time = time;
      verdict = depth + 1 < LAYERS_MAX ? readInner(layer, formAt(slot)) : Verdict.NotIp;
    }
    this.cut += <u32>(verdict == Verdict.Cut);
    return slot;
  }

  /** A packet in a tunnel is digested beside the one that carries it. */
  @inline
  digest(slots: u32): void {
    const recent = this.recent;
    const key0 = this.key0;
    const key1 = this.key1;
    for (let i: u32 = 0; i < slots; i++) {
      const form = formAt(i);
      const own = sightingAt(i);
      const length = formLength(form);
      own.digest = inline.always(sipHash13(key0, key1, form, length));
      inline.always(readFlow(form, own));

      if (detailAt(i).depth > 0) {
        const outer = sightingAt(i - 1);
        this.table.add(tunnelOf(outer.protocol, outer.version == 4), own, outer);
      } else if (this.sampleCount > 0 && detailAt(i).isFirst) this.keepSample(form, own);
      if (recent) inline.always(writeFlow(form, NO_FLOW));
    }

    if (recent) {
      for (let i: u32 = 0; i < slots; i++)
        recent.expect(sightingAt(i), formAt(i), detailAt(i).morePayload);
    }
    for (let i: u32 = 0; i < slots; i++) {
      const own = sightingAt(i);
      this.digests[this.count] = own.digest;
      const isRepeat = recent ? recent.meet(own, detailAt(i), this.table) : false;
      this.count += <u32>!isRepeat;
    }
  }

  /** A source takes one place for each port that it sends to, however much it sends. */
  private keepSample(form: usize, flow: Sighting): void {
    const sender = flow.source0 ^ rotl(flow.source1, 17) ^ ((<u64>flow.destinationPort) << 40);
    const slot = (<u32>((sender * 0x9e3779b97f4a7c15) >> 44)) & (this.sampleCount - 1);
    const sample = this.samples.at(slot * SAMPLE_BYTES);
    for (let at: usize = 0; at < FORM_BYTES; at += 16)
      v128.store(sample + at, v128.load(form + at));
    store<f64>(sample, flow.time, FORM_BYTES);
  }
}

/** With no `recentMax`, it learns no NAT. All three of the counts are powers of two. */
export function openDigester(
  digestsMax: u32,
  transformsMax: u32,
  recentMax: u32,
  apart: f64,
  key: u64,
  samples: Span<u8>,
  sampleCount: u32,
): Digester {
  const recent = recentMax > 0 ? new RecentPackets(recentMax, apart, key) : null;
  return new Digester(digestsMax, new TransformTable(transformsMax), recent, samples, sampleCount);
}

export function beginPage(digester: Digester, key0: u64, key1: u64): void {
  digester.key0 = key0;
  digester.key1 = key1;
  digester.count = digester.notIp = digester.cut = 0;
  digester.table.clear(key0);
}

/** `bounds` has each packet's start and end in `bytes`. Returns how many fitted into the page. */
export function digestPackets(
  digester: Digester,
  bytes: usize,
  bounds: Span<u32>,
  times: Span<f64>,
  count: u32,
): u32 {
  let taken: u32 = 0;
  while (taken < count && digester.room > 0) {
    let slots: u32 = 0;
    for (const end = min(count, taken + digester.room); taken < end; taken++)
      slots = digester.read(
        bytes + bounds[2 * taken],
        bytes + bounds[2 * taken + 1],
        times[taken],
        slots,
      );
    digester.digest(slots);
  }
  return taken;
}

/** Writes where the digests and the transforms are, how many of each, and the two kinds of skip. */
export function describePage(digester: Digester, out: Span<u32>): void {
  out[0] = <u32>digester.digests.at(0);
  out[1] = digester.count;
  out[2] = <u32>digester.table.entries.at(0);
  out[3] = digester.table.count;
  out[4] = digester.notIp;
  out[5] = digester.cut;
}

export function shortestMemory(digester: Digester): f64 {
  const recent = digester.recent;
  return recent ? recent.shortestSpan : Infinity;
}

export function closeDigester(digester: Digester): void {
  const recent = digester.recent;
  if (recent) recent.free();
  digester.table.free();
  digester.digests.free();
  heap.free(changetype<usize>(digester));
}

/** Writes the form of each layer of one packet, and their number. Returns why there are no more. */
export function readForms(start: usize, end: usize, forms: Span<u8>, count: Span<u32>): Verdict {
  let verdict = readLayer(start, end, layer, forms.at(0));
  for (count[0] = 0; verdict == Verdict.Read;) {
    count[0] += 1;
    if (count[0] == LAYERS_MAX) return Verdict.NotIp;
    verdict = readInner(layer, forms.at(count[0] * FORM_BYTES));
  }
  return verdict;
}
