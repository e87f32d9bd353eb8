// A batch of records: for each row and each wanted field, where its value is.
import { Span } from "../span";

/** What became of a row. In the order of SPLITTER_DROP_REASONS in src/kernel/table.ts. */
export const enum DropReason {
  Live,
  /** It is no record: a blank line, or the rest of a record that began above. */
  Silent,
  Malformed,
  /** It is live, and has more fields than the header names. */
  Ragged,
  /** It is live, and has several values where one is wanted. */
  Repeated,
}

/** Its fields are in the order in which src/kernel/table.ts writes them. */
@unmanaged
@final
export class Table {
  rows: u32;
  columns: u32;
  /** Column by column, each value's address and length. A length of zero means no value. */
  cells: Span<u32>;
  dropReasons: Span<u8>;

  @inline
  column(index: u32): Span<u32> {
    return this.cells.from(2 * index * this.rows);
  }

  @inline
  set(column: u32, row: u32, start: usize, end: usize): void {
    const cells = this.column(column);
    cells[2 * row] = start;
    cells[2 * row + 1] = end - start;
  }
}

/** Lines of text. Its fields are in the order in which src/kernel/table.ts writes them. */
@unmanaged
@final
export class Lines {
  text: usize;
  /** What `findLineEnds` wrote. */
  ends: Span<u32>;

  @inline
  start(line: u32): usize {
    return line == 0 ? this.text : this.text + this.ends[line - 1] + 1;
  }

  /** The end of a line's text, before its break. */
  @inline
  end(line: u32): usize {
    const end = this.text + this.ends[line];
    return end - <u32>(load<u16>(end - 1) == 0x0a0d && end > this.text);
  }
}
