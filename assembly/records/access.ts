// The access logs of Apache and nginx:
//
//   [before] peer ident user [time] "method uri version" status bytes "referer" "agent" after
//
// All from the referer on is optional. A client chooses the user name, so the peer is found from
// the left, and nothing that follows can be taken for it.
import { Char, findByte, positionsOf, skipBlanks } from "../ascii";
import { Span } from "../span";
import { DropReason, Lines, Table } from "./table";

/** In the order of ACCESS_FIELDS in src/kernel/splitters.ts. */
const enum Field {
  Before,
  Peer,
  User,
  Time,
  Method,
  Uri,
  Version,
  Status,
  Bytes,
  Referer,
  Agent,
  After,
  Count,
}

const spans = changetype<Span<usize>>(memory.data(8 * Field.Count, 16));

/** `sources` has, for each column, its field or -1. */
export function splitAccess(lines: Lines, sources: Span<i32>, table: Table): void {
  let furthest = 0;
  for (let column: u32 = 0; column < table.columns; column++)
    furthest = max(furthest, sources[column]);

  for (let row: u32 = 0; row < table.rows; row++) {
    const end = lines.end(row);
    const start = skipBlanks(lines.start(row), end);
    const request = readHead(start, end);
    if (request == 0) {
      table.dropReasons[row] = <u8>(start == end ? DropReason.Silent : DropReason.Malformed);
      continue;
    }

    if (furthest > Field.Time) readTail(request, end);
    for (let column: u32 = 0; column < table.columns; column++) {
      const field = sources[column];
      if (field >= 0) table.set(column, row, spans[2 * field], spans[2 * field + 1]);
    }
  }
}

function found(field: Field, start: usize, end: usize): void {
  spans[2 * field] = start;
  spans[2 * field + 1] = max(start, end);
}

/** Reads up to the time. Returns where the request's quote opens, or zero for another kind of line. */
function readHead(start: usize, end: usize): usize {
  // Servers escape the quotes in a user name, so the first `] "` ends the time.
  const timeEnd = findPair(start, end, Char.CloseBracket, Char.Quote);
  let timeStart = timeEnd;
  while (timeStart > start && load<u8>(timeStart - 1) != Char.OpenBracket) timeStart--;
  if (timeEnd == end || timeStart < start + 7) return 0;

  // The ident is a dash, unless the server asks identd, and then the user is the next word.
  const userEnd = timeStart - 2;
  let identEnd = findPair(start, userEnd, Char.Space, Char.Space);
  while (identEnd < userEnd && load<u8>(identEnd + 1) != Char.Dash) {
    identEnd = findPair(identEnd + 1, userEnd, Char.Space, Char.Space);
  }
  identEnd = identEnd < userEnd ? identEnd + 2 : wordStart(start, userEnd) - 1;

  const peerEnd = wordStart(start, identEnd) - 1;
  if (peerEnd <= start) return 0;

  const peerStart = wordStart(start, peerEnd);
  found(Field.Before, start, peerStart - 1);
  found(Field.Peer, peerStart, peerEnd);
  found(Field.User, identEnd + 1, userEnd);
  found(Field.Time, timeStart, timeEnd);
  return timeEnd + 2;
}

function readTail(request: usize, end: usize): void {
  const requestEnd = closingQuote(request, end);
  const methodEnd = findByte(request + 1, requestEnd, Char.Space);
  const lastWord = wordStart(methodEnd, requestEnd);
  const hasVersion = lastWord > methodEnd + 1;
  found(Field.Method, request + 1, methodEnd < requestEnd ? methodEnd : 0);
  found(Field.Uri, methodEnd + 1, hasVersion ? lastWord - 1 : requestEnd);
  found(Field.Version, lastWord, hasVersion ? requestEnd : 0);

  let at = requestEnd + 1;
  for (let field = Field.Status; field <= Field.Bytes; field++) {
    const wordEnd = findByte(at + 1, end, Char.Space);
    found(field, at + 1, wordEnd);
    at = wordEnd;
  }
  for (let field = Field.Referer; field <= Field.Agent; field++) {
    const opening = findByte(at, end, Char.Quote);
    at = closingQuote(opening, end) + 1;
    found(field, opening + 1, at <= end ? at - 1 : 0);
  }
  found(Field.After, at, end);
}

/** The first place that has `first`, and `third` two bytes on; or `end`. */
function findPair(start: usize, end: usize, first: Char, third: Char): usize {
  for (let at = start; at < end; at += 16) {
    const both = positionsOf(v128.load(at), first) & positionsOf(v128.load(at, 2), third);
    if (both != 0) return at + ctz(both) + 2 < end ? at + ctz(both) : end;
  }
  return end;
}

function wordStart(start: usize, wordEnd: usize): usize {
  let at = wordEnd;
  while (at > start && load<u8>(at - 1) != Char.Space) at--;
  return at;
}

function closingQuote(opening: usize, end: usize): usize {
  let at = opening + 1;
  while (at < end) {
    const bytes = v128.load(at);
    const marks = positionsOf(bytes, Char.Quote) | positionsOf(bytes, Char.Backslash);
    if (marks == 0) {
      at += 16;
      continue;
    }

    at += ctz(marks);
    if (load<u8>(at) == Char.Quote) break;
    at += 2;
  }
  return min(at, end);
}
