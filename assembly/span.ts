/** Every block ends in this much slack, so that a vector may be read or written past the data. */
const SLACK_BYTES: u32 = 80;

/** An array in linear memory: a bare address with no length and no bounds check. */
@unmanaged
@final
export class Span<T> {
  @inline
  @operator("[]")
  get(index: u32): T {
    return load<T>(changetype<usize>(this) + (index << alignof<T>()));
  }

  @inline
  @operator("[]=")
  set(index: u32, value: T): void {
    store<T>(changetype<usize>(this) + (index << alignof<T>()), value);
  }

  /** The address of an element. */
  @inline
  at(index: u32): usize {
    return changetype<usize>(this) + (index << alignof<T>());
  }

  /** The part of this array from `index` on. */
  @inline
  from(index: u32): Span<T> {
    return changetype<Span<T>>(this.at(index));
  }

  @inline
  clear(length: u32): void {
    memory.fill(this.at(0), 0, length << alignof<T>());
  }

  /** Moves the contents to a block of `length` elements. This span is then no longer valid. */
  @inline
  resize(length: u32): Span<T> {
    return changetype<Span<T>>(heap.realloc(this.at(0), (length << alignof<T>()) + SLACK_BYTES));
  }

  @inline
  free(): void {
    heap.free(this.at(0));
  }
}

/** A new array with arbitrary contents. The caller frees it. */
export function allocate<T>(length: u32): Span<T> {
  return changetype<Span<T>>(heap.alloc((length << alignof<T>()) + SLACK_BYTES));
}

export function allocateBytes(length: u32): Span<u8> {
  return allocate<u8>(length);
}

export function freeBytes(bytes: Span<u8>): void {
  bytes.free();
}
