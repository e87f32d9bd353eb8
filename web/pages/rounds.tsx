import { formatBytes, formatCount, plural } from "../../src/cli/output/numbers.js";
import { escapeControls } from "../../src/events/escapes.js";
import { type Round, useApi } from "../api.js";
import { Alarm, Bars, type Column, type PageProps, TONES, Table, Time, When } from "../parts.js";

const ROUNDS = 30;
const NAMES = 10;

const sentIn = ({ stats }: Round): string =>
  stats ? formatBytes(stats.bytesUp + stats.bytesDown) : "–";

const COLUMNS: Column<Round>[] = [
  {
    title: "Started",
    cell: ({ id, rule, started }) => (
      <a href={`#/rounds/${rule}/${id}`}>
        <Time at={started} />
      </a>
    ),
  },
  { title: "Outcome", cell: ({ outcome }) => <span class={TONES[outcome]}>{outcome}</span> },
  {
    title: "Took part",
    class: "number wide",
    cell: ({ participants, missing }) =>
      `${participants.length} of ${participants.length + missing.length}`,
  },
  {
    title: "Findings",
    class: "number",
    cell: ({ findings }) => (findings === undefined ? "–" : formatCount(findings)),
  },
  { title: "Sent", class: "number wide", cell: sentIn },
  {
    title: "Time",
    class: "number wide",
    cell: ({ durationMs }) => `${formatCount(durationMs)} ms`,
  },
];

function Details({ round: { id, started, error, missing, incomplete, stats } }: { round: Round }) {
  const absences = [
    ...missing.map(({ monitor, reason }) => `${monitor} (${escapeControls(reason)})`),
    ...incomplete.map((name) => `${name} (incomplete)`),
  ];
  const steps = stats?.steps.filter(({ step }) => step !== "census") ?? [];
  return (
    <>
      {error && (
        <Alarm>
          Round {id} failed: {error}
        </Alarm>
      )}
      {absences.length > 0 && (
        <Alarm>
          Round {id} lacked {plural(absences.length, "monitor")}:{" "}
          {absences.slice(0, NAMES).join(", ")}
        </Alarm>
      )}
      {stats && (
        <>
          <section class="card">
            <h2>
              Round {id}, at <Time at={started} />: what is left after each trip
            </h2>
            <Bars
              bars={[
                ["sightings", stats.sightings],
                ...steps.map(
                  ({ step, kept }, i) =>
                    [step === "names" ? "confirmed" : `trip ${i + 1}`, kept] as const,
                ),
              ]}
            />
          </section>
          <section class="card">
            <h2>Bytes, against sending the raw events</h2>
            <Bars
              spell={formatBytes}
              bars={[
                ["this round", stats.bytesUp + stats.bytesDown],
                ["raw events", stats.rawBytes],
              ]}
            />
          </section>
        </>
      )}
    </>
  );
}

export function RoundsPage({ rule, item }: PageProps) {
  // A page begins just below its cursor, so this keeps a chosen round at the top of its list.
  const after = /^\d+$/.test(item ?? "") ? `&after=${Number(item) + 1}` : "";
  const loaded = useApi<{ items: Round[] }>(`/rounds?rule=${rule.name}&limit=${ROUNDS}${after}`);
  return (
    <When loaded={loaded}>
      {({ items }) =>
        items.length === 0 ? (
          <p class="card">No round has run yet.</p>
        ) : (
          <>
            {after && (
              <p>
                <a href={`#/rounds/${rule.name}`}>Back to the latest</a>
              </p>
            )}
            <Details round={items[0]} />
            <Table columns={COLUMNS} rows={items} />
          </>
        )
      }
    </When>
  );
}
