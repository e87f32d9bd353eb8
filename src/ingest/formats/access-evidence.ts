// Finds the evidence in a block of an access log. The kernel picks out the few lines that matter.
import { withKernel } from "../../kernel/scratch.js";
import { ACCESS_FIELDS, splitAccess } from "../../kernel/splitters.js";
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
const SOURCES = FIELDS.map((name) => ACCESS_FIELDS.indexOf(name));
const [FRONT, PEER, USER, TIME, METHOD, URI, STATUS, TAIL] = FIELDS.keys();

const REFUSALS = [UNAUTHORIZED];
const BLANKS = ["-", '"-"', '""'];

/** Matches a virtual host's name among other fields, such as addresses and durations. */
const HOST_NAME = /(?<![\w.-])[\w-]+(?:\.[\w-]+)*\.[a-z][\w-]*/gi;

/** Returns each row's evidence. It is undefined for an ordinary request. */
export function evidenceIn(
  block: Buffer,
  layout: AccessLayout,
  marker: RequestMarker,
  notes: Notes,
): (Evidence | undefined)[] {
  return withKernel((_, scratch) => {
    const table = splitAccess(scratch, block, SOURCES);
    const evidence = new Array<Evidence | undefined>(table.rows);
    const rows = rowsThatMatter(table, layout, marker.needsEveryRequest);
    marker
      .mark(requestsIn(table, rows, layout), notes)
      .forEach((mark, i) => (evidence[rows[i]] = mark));
    return evidence;
  });
}

function rowsThatMatter(table: Table, { forwardedAt }: AccessLayout, wantsAll: boolean): number[] {
  const isRefused = table.markIn(STATUS, sharedValueSetOf(REFUSALS, TEXT));
  const hasUser = presenceIn(table, USER);
  const hasForwarded = presenceIn(table, forwardedAt === "front" ? FRONT : TAIL);

  const rows: number[] = [];
  for (let row = 0; row < table.rows; row++)
    if (wantsAll || isRefused[row] || hasUser(row) || hasForwarded(row)) rows.push(row);
  return rows;
}

/** Returns a test of whether a row has a value in a column. */
function presenceIn(table: Table, column: number): (row: number) => boolean {
  const copy = table.copyColumns([column]);
  copy.unwrap(0, { unset: "-", quote: '"' });
  const flaws = copy.canonicalize(0, "any");
  return (row) => flaws[row] === 0;
}

function requestsIn(table: Table, rows: readonly number[], layout: AccessLayout): Request[] {
  const columns: (string[] | undefined)[] = [];
  const text = (column: number, i: number): string =>
    (columns[column] ??= table.texts(column, rows))[i];

  const isInFront = layout.forwardedAt === "front";
  const detailsOf = (i: number): ReturnType<Request["details"]> => {
    const front = isInFront ? hostsIn(text(FRONT, i)) : text(FRONT, i);
    const target = [front, hostsIn(text(TAIL, i)), text(METHOD, i), text(URI, i)].join(" ");
    return { target, time: text(TIME, i) };
  };
  return rows.map((_, i) => ({
    peer: layout.barePeer?.(text(PEER, i)) ?? text(PEER, i),
    user: BLANKS.includes(text(USER, i)) ? "" : text(USER, i),
    status: text(STATUS, i),
    forwarded: isInFront ? text(FRONT, i) : forwardedIn(text(TAIL, i), layout),
    details: () => detailsOf(i),
  }));
}

const hostsIn = (text: string): string => text.match(HOST_NAME)?.join() ?? "";
