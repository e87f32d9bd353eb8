import { escapeControls } from "../../src/events/escapes.js";
import { type Finding, useApi } from "../api.js";
import { type Column, type PageProps, Table, Time, When } from "../parts.js";

export function BanOf({ finding: { bannedUntil, notBlocked } }: { finding: Finding }) {
  if (bannedUntil)
    return (
      <>
        until <Time at={bannedUntil} />
      </>
    );
  return <span class="soft">{notBlocked ? `spared: ${notBlocked}` : "none"}</span>;
}

function Holders({ finding }: { finding: Finding }) {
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
  return <Table columns={columns} rows={[...new Set([...finding.monitors, ...finding.absent])]} />;
}

export function FindingPage({ rule, item = "" }: PageProps) {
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
            <Holders finding={finding} />
          </>
        )
      }
    </When>
  );
}
