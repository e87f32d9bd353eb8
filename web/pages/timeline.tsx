import { formatCount, plural } from "../../src/cli/output/numbers.js";
import { escapeControls } from "../../src/events/escapes.js";
import { describeOutbreak } from "../../src/fleet/outbreaks.js";
import { type Round, useApi } from "../api.js";
import { Alarm, Bars, type PageProps, Time, When } from "../parts.js";

const ROUNDS = 240;
const SLOTS_MIN = 30;
const THRESHOLDS = 12;

function Chart({ rounds }: { rounds: readonly Round[] }) {
  const largest = Math.max(1, ...rounds.map(({ findings = 0 }) => findings));
  const slots = Math.max(SLOTS_MIN, rounds.length);
  return (
    <section class="card">
      <h2>Findings in each of the last {plural(rounds.length, "round")}</h2>
      <p class="soft legend">
        <span>The tallest is {formatCount(largest)}.</span> <span class="warn">■ not complete</span>{" "}
        <span class="bad">■ an outbreak</span>
      </p>
      <svg
        class="chart"
        viewBox={`0 0 ${slots} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label="Findings by round; the Rounds page has the figures"
      >
        {rounds.map(({ findings = 0, outcome, outbreaks = [], started }, i) => {
          const height = Math.max(1.5, (100 * findings) / largest);
          const tone = outcome === "complete" ? undefined : "doubtful";
          return (
            <rect
              class={outbreaks.length > 0 ? "outbreak" : tone}
              x={(i * slots) / rounds.length + 0.1}
              y={100 - height}
              width={slots / rounds.length - 0.2}
              height={height}
            >
              <title>{`${new Date(started).toLocaleString()}: ${findings}, ${outcome}`}</title>
            </rect>
          );
        })}
      </svg>
      <div class="axis">
        <Time at={rounds[0].started} />
        <Time at={rounds[rounds.length - 1].started} />
      </div>
    </section>
  );
}

function Thresholds({ rule }: PageProps) {
  const loaded = useApi<{ items: { monitors: number; findings: number }[] }>(
    `/rules/${rule.name}/holders`,
  );
  return (
    <section class="card">
      <h2>What a higher threshold would keep</h2>
      <When loaded={loaded}>
        {({ items }) => {
          const most = items.at(-1)?.monitors ?? rule.threshold;
          const step = Math.max(1, Math.ceil((most - rule.threshold + 1) / THRESHOLDS));
          const thresholds = Array.from(
            { length: THRESHOLDS },
            (_, i) => rule.threshold + i * step,
          ).filter((w) => w <= Math.max(most, rule.threshold));
          const keptAt = (w: number): number =>
            items.reduce(
              (total, { monitors, findings }) => total + (monitors >= w ? findings : 0),
              0,
            );
          return <Bars bars={thresholds.map((w) => [`${w} or more`, keptAt(w)])} />;
        }}
      </When>
    </section>
  );
}

export function TimelinePage({ rule }: PageProps) {
  const loaded = useApi<{ items: Round[] }>(`/rounds?rule=${rule.name}&limit=${ROUNDS}`);
  if (!rule.exact)
    return <p class="card">This rule is blind, so only its monitors know its findings.</p>;
  return (
    <When loaded={loaded}>
      {({ items }) =>
        items.length === 0 ? (
          <p class="card">No round has run yet.</p>
        ) : (
          <>
            {items.flatMap(({ outbreaks = [], started }) =>
              outbreaks.map((one) => (
                <Alarm>
                  <b>Outbreak</b> at <Time at={started} />, {escapeControls(describeOutbreak(one))}.
                </Alarm>
              )),
            )}
            <Chart rounds={items.toReversed()} />
            <Thresholds rule={rule} />
          </>
        )
      }
    </When>
  );
}
