import { useState } from "preact/hooks";
import { escapeControls } from "../../src/events/escapes.js";
import { type Finding, type Monitor, useApi } from "../api.js";
import { type Column, type PageProps, Table, Time, When } from "../parts.js";
import { TraceOf } from "./trace.js";

export function BanOf({ finding: { bannedUntil, notBlocked } }: { finding: Finding }) {
  if (bannedUntil)
    return (
      <>
        until <Time at={bannedUntil} />
      </>
    );
  return <span class="soft">{notBlocked ? `spared: ${notBlocked}` : "none"}</span>;
}

function Holders({ finding, monitors }: { finding: Finding; monitors: readonly Monitor[] }) {
  const [asked, setAsked] = useState<{ at: string; count: number }>();
  const tracers = new Set(monitors.filter(({ traces }) => traces).map(({ name }) => name));
  const joined = new Map(finding.joined?.map(({ monitor, time }) => [monitor, time]));
  const columns: Column<string>[] = [
    {
      title: "Seen by",
      cell: (name) => (
        <>
          {name} {finding.absent.includes(name) && <span class="warn">not heard from</span>}
        </>
      ),
    },
    { title: "First counted", cell: (name) => <Time at={joined.get(name) ?? finding.firstSeen} /> },
  ];
  const offer: Column<string> = {
    title: "Its packet",
    cell: (at) =>
      tracers.has(at) && (
        <button onClick={() => setAsked({ at, count: (asked?.count ?? 0) + 1 })}>Trace this</button>
      ),
  };
  const holders = [...new Set([...finding.monitors, ...finding.absent])];
  const isTraceable = !finding.cleared && holders.some((name) => tracers.has(name));
  return (
    <>
      <Table columns={isTraceable ? [...columns, offer] : columns} rows={holders} />
      {asked && <TraceOf key={asked.count} finding={finding} at={asked.at} />}
    </>
  );
}

export function FindingPage({
  rule,
  item = "",
  monitors,
}: PageProps & { monitors: readonly Monitor[] }) {
  const loaded = useApi<{ finding?: Finding }>(
    `/rules/${rule.name}/finding?id=${encodeURIComponent(item)}`,
  );
  return (
    <When loaded={loaded}>
      {({ finding }) =>
        !finding ? (
          <p class="card">There is no such finding, or it is past its retention.</p>
        ) : (
          <>
            <dl class="card">
              {Object.entries(finding.event).map(([field, value]) => (
                <>
                  <dt>{field}</dt>
                  <dd class="event">{escapeControls(value)}</dd>
                </>
              ))}
              <dt>State</dt>
              <dd>
                {finding.cleared ? (
                  <>
                    cleared at <Time at={finding.cleared} />
                  </>
                ) : (
                  "widespread"
                )}
              </dd>
              <dt>First found</dt>
              <dd>
                <Time at={finding.firstSeen} />
              </dd>
              <dt>Last found</dt>
              <dd>
                <Time at={finding.lastSeen} />
              </dd>
              <dt>Rounds in a row</dt>
              <dd>{finding.roundsInARow}</dd>
              <dt>Ban</dt>
              <dd>
                <BanOf finding={finding} />
              </dd>
            </dl>
            <Holders finding={finding} monitors={monitors} />
          </>
        )
      }
    </When>
  );
}
