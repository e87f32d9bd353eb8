// Finds the evidence in a block of an access log. The kernel picks out the few lines that matter.
import { ACCESS_FIELDS } from "../../kernel/splitters.js";
import type { Table } from "../../kernel/table.js";
import { TEXT } from "../fields.js";
import type { Evidence } from "../format.js";
import type { Notes } from "../notes.js";
import { sharedValueSetOf } from "../select/values.js";
import { type AccessLayout, forwardedIn } from "./access-layout.js";
import type { RequestMarker } from "./requests/index.js";
import { type Request, UNAUTHORIZED } from "./requests/request.js";

const FIELDS = [
  "before",
  "remote_addr",
  "remote_user",
  "time_local",
  "method",
  "uri",
  "status",
  "forwarded_for",
];
/** The fields that `evidenceIn` needs, as indexes into ACCESS_FIELDS. */
export const EVIDENCE_SOURCES = FIELDS.map((name) => ACCESS_FIELDS.indexOf(name));
const [FRONT, PEER, USER, TIME, METHOD, URI, STATUS, TAIL] = FIELDS.keys();

const REFUSALS = [UNAUTHORIZED];
const BLANKS = ["-", '"-"', '""'];

/** Matches a virtual host's name among other fields, such as addresses and durations. */
const HOST_NAME = /(?<![\w.-])[\w-]+(?:\.[\w-]+)*\.[a-z][\w-]*/gi;

/** `table` has the EVIDENCE_SOURCES. Returns each row's evidence: none for an ordinary request. */
export function evidenceIn(
  table: Table,
  layout: AccessLayout,
  marker: RequestMarker,
  notes: Notes,
): (Evidence | undefined)[] {
  const evidence = new Array<Evidence | undefined>(table.rows);
  const rows = rowsThatMatter(table, layout, marker.needsEveryRequest);
  marker
    .mark(requestsIn(table, rows, layout), notes)
    .forEach((mark, i) => (evidence[rows[i]] = mark));
  return evidence;
}

function rowsThatMatter(
  table: Table,
  { forwardedAt }: AccessLayout,
  wantsAll: boolean,
): Uint32Array {
  const isRefused = table.markIn(STATUS, sharedValueSetOf(REFUSALS, TEXT));
  const hasUser = presenceIn(table, USER);
  const hasForwarded = presenceIn(table, forwardedAt === "front" ? FRONT : TAIL);

  const rows: number[] = [];
  for (let row = 0; row < table.rows; row++)
    if (wantsAll || isRefused[row] || hasUser(row) || hasForwarded(row)) rows.push(row);
  return Uint32Array.from(rows);
}

/** Returns a test of whether a row has a value in a column. */
function presenceIn(table: Table, column: number): (row: number) => boolean {
  const copy = table.copyColumns([column]);
  copy.unwrap(0, { unset: "-", quote: '"' });
  const flaws = copy.canonicalize(0, "any");
  return (row) => flaws[row] === 0;
}

function requestsIn(table: Table, rows: Uint32Array, layout: AccessLayout): Request[] {
  // Most of these fields have few distinct values, so each value is made into text only once.
  const readers: (((i: number) => string) | undefined)[] = [];
  const readerOf = (column: number): ((i: number) => string) => {
    const { firsts, numbers } = table.copyColumns([column]).distinctRows(1, rows);
    const texts = table.texts(column, firsts);
    return (i) => texts[numbers[rows[i]]];
  };
  const text = (column: number, i: number): string => (readers[column] ??= readerOf(column))(i);

  const isInFront = layout.forwardedAt === "front";
  const detailsOf = (i: number): ReturnType<Request["details"]> => {
    const front = isInFront ? hostsIn(text(FRONT, i)) : text(FRONT, i);
    const target = [front, hostsIn(text(TAIL, i)), text(METHOD, i), text(URI, i)].join(" ");
    return { target, time: text(TIME, i) };
  };
  return Array.from(rows, (_, i) => ({
    peer: layout.barePeer?.(text(PEER, i)) ?? text(PEER, i),
    user: BLANKS.includes(text(USER, i)) ? "" : text(USER, i),
    status: text(STATUS, i),
    forwarded: isInFront ? text(FRONT, i) : forwardedIn(text(TAIL, i), layout),
    details: () => detailsOf(i),
  }));
}

const hostsIn = (text: string): string => text.match(HOST_NAME)?.join() ?? "";
