import { useContext, useState } from "preact/hooks";
import { formatCount, plural } from "../../src/cli/output/numbers.js";
import { csvLine } from "../../src/events/escapes.js";
import { type Finding, type Session, SessionContext, getAll, useApi } from "../api.js";
import { Alarm, type Column, type PageProps, Table, Time, When, spellEvent } from "../parts.js";
import { BanOf } from "./finding.js";

const PAGE = 50;
const NAMES = 4;

const SORTS = {
  monitors: "Most widespread",
  firstSeen: "Newest",
  roundsInARow: "Most persistent",
  event: "By event",
};

const COLUMNS: Column<Finding>[] = [
  {
    title: "Event",
    cell: (one) => (
      <a class="event" href={`#/finding/${one.rule}/${one.id}`}>
        {spellEvent(one)}
      </a>
    ),
  },
  { title: "Monitors", class: "number", cell: ({ monitors }) => monitors.length },
  {
    title: "Seen by",
    class: "wide",
    cell: ({ monitors }) =>
      monitors.slice(0, NAMES).join(", ") + (monitors.length > NAMES ? ", …" : ""),
  },
  { title: "First found", class: "wide", cell: ({ firstSeen }) => <Time at={firstSeen} /> },
  { title: "Rounds", class: "number", cell: ({ roundsInARow }) => formatCount(roundsInARow) },
];

const BAN: Column<Finding> = {
  title: "Ban",
  class: "wide",
  cell: (one) => <BanOf finding={one} />,
};

async function download(session: Session, { name, key }: PageProps["rule"]): Promise<void> {
  const findings = await getAll<Finding>(session, `/findings?rule=${name}`);
  const rows = findings.map(({ event, monitors, firstSeen, lastSeen }) => [
    ...Object.values(event),
    String(monitors.length),
    monitors.join(";"),
    firstSeen,
    lastSeen,
  ]);
  const lines = [[...key, "count", "monitors", "first_seen", "last_seen"], ...rows].map(csvLine);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${name}.csv` }).click();
  URL.revokeObjectURL(href);
}

export function FindingsPage({ rule }: PageProps) {
  const session = useContext(SessionContext);
  const [search, setSearch] = useState({ text: "", sort: "monitors" });
  const [offset, setOffset] = useState(0);
  const [failure, setFailure] = useState<string>();
  const query = new URLSearchParams({ ...search, offset: String(offset), limit: String(PAGE) });
  const loaded = useApi<{ items: Finding[]; total: number }>(
    `/rules/${rule.name}/findings?${query.toString()}`,
  );
  const change = (part: Partial<typeof search>): void => {
    setSearch({ ...search, ...part });
    setOffset(0);
  };

  if (!rule.exact)
    return <p class="card">This rule is blind, so only its monitors know its findings.</p>;
  const nothing = rule.lastRound
    ? `No event has reached ${plural(rule.threshold, "monitor")}.`
    : "No round has run yet.";
  return (
    <>
      <div class="tools">
        <input
          type="search"
          aria-label="Search"
          placeholder="Search events and monitors"
          value={search.text}
          onInput={(event) => change({ text: event.currentTarget.value })}
        />
        <select
          aria-label="Order"
          value={search.sort}
          onChange={(event) => change({ sort: event.currentTarget.value })}
        >
          {Object.entries(SORTS).map(([value, label]) => (
            <option value={value}>{label}</option>
          ))}
        </select>
        <button
          onClick={() =>
            void download(session, rule).catch((error: unknown) => setFailure(String(error)))
          }
        >
          Export all as CSV
        </button>
      </div>
      {failure && <Alarm>The export failed: {failure}</Alarm>}
      <When loaded={loaded}>
        {({ items, total }) =>
          total === 0 ? (
            <p class="card">{search.text ? "Nothing matches." : nothing}</p>
          ) : (
            <>
              <Table
                rows={items}
                columns={
                  items.some((one) => one.bannedUntil ?? one.notBlocked)
                    ? [...COLUMNS, BAN]
                    : COLUMNS
                }
              />
              <div class="tools">
                <span class="soft" role="status">
                  {formatCount(Math.min(offset + 1, total))}–
                  {formatCount(Math.min(offset + PAGE, total))} of {formatCount(total)}
                </span>
                <button disabled={offset === 0} onClick={() => setOffset(offset - PAGE)}>
                  Previous
                </button>
                <button disabled={offset + PAGE >= total} onClick={() => setOffset(offset + PAGE)}>
                  Next
                </button>
              </div>
            </>
          )
        }
      </When>
    </>
  );
}
