// The transforms that a page has seen, each once. src/traceback/transforms.ts reads the entries.
import { sipHash13 } from "../siphash";
import { Span, allocate } from "../span";
import { FLOW_BYTES, Flow } from "./flow";
import { Transform } from "./tunnels";

/** The flow before, the flow after, and the kind in eight bytes. */
const ENTRY_BYTES: u32 = 2 * FLOW_BYTES + 8;

@unmanaged
@final
export class TransformTable {
  count: u32 = 0;
  entries: Span<u8>;

  /** The entries' hashes, with open addressing. */
  private hashes: Span<u64>;
  private mask: u32;
  private key: u64 = 0;

  /** `capacity` is a power of two. */
  constructor(public capacity: u32) {
    this.entries = allocate<u8>(capacity * ENTRY_BYTES);
    this.hashes = allocate<u64>(2 * capacity);
    this.mask = 2 * capacity - 1;
    this.hashes.clear(2 * capacity);
  }

  clear(key: u64): void {
    if (this.count > 0) this.hashes.clear(2 * this.capacity);
    this.count = 0;
    this.key = key;
  }

  /**
   * A NAT adds the same amount to every checksum of a flow (RFC 1624), so the entry holds that.
   * The caller sees to it that there is room.
   */
  add(kind: Transform, before: Flow, after: Flow): void {
    const entry = this.entries.at(this.count * ENTRY_BYTES);
    const first = changetype<Flow>(entry);
    const second = changetype<Flow>(entry + FLOW_BYTES);
    first.assign(before);
    second.assign(after);
    store<u64>(entry, kind, 2 * FLOW_BYTES);

    second.checksum = <u16>((<u32>after.checksum + 0xffff - before.checksum) % 0xffff);
    first.checksum = 0;
    if (kind != Transform.Nat) {
      first.keepHosts();
      second.keepHosts();
    }

    const hash = sipHash13(this.key, 0, entry, ENTRY_BYTES) | 1;
    let slot = (<u32>(hash >> 32)) & this.mask;
    while (this.hashes[slot] != 0 && this.hashes[slot] != hash) slot = (slot + 1) & this.mask;
    this.count += <u32>(this.hashes[slot] == 0);
    this.hashes[slot] = hash;
  }

  free(): void {
    this.entries.free();
    this.hashes.free();
    heap.free(changetype<usize>(this));
  }
}
