import { formatCount } from "../../src/cli/output/numbers.js";
import { escapeControls } from "../../src/events/escapes.js";
import type { Monitor } from "../api.js";
import { type Column, type PageProps, Table, Time } from "../parts.js";

/** The coordinator's verdict on a monitor, as the lines to show in red. */
export function troublesOf({ condition, troubles }: Monitor): string[] {
  const isMissing = condition === "away" || condition === "never connected";
  return [...(isMissing ? [condition] : []), ...troubles.map(escapeControls)];
}

export function MonitorsPage({ rule, monitors }: PageProps & { monitors: readonly Monitor[] }) {
  const figure =
    (pick: (own: NonNullable<Monitor["health"]>["rules"][number]) => number) =>
    ({ health }: Monitor) => {
      const own = health?.rules.find(({ name }) => name === rule.name);
      return own ? formatCount(pick(own)) : "–";
    };
  const columns: Column<Monitor>[] = [
    { title: "Monitor", cell: ({ name }) => name },
    {
      title: "State",
      cell: (one) =>
        troublesOf(one).length > 0 ? (
          troublesOf(one).map((text) => <div class="bad">{text}</div>)
        ) : (
          <span class={one.state === "revoked" ? "soft" : "good"}>{one.condition}</span>
        ),
    },
    {
      title: "Last heard",
      class: "wide",
      cell: ({ lastSeen }) => (lastSeen ? <Time at={lastSeen} /> : "–"),
    },
    { title: "Events", class: "number", cell: figure(({ events }) => events) },
    { title: "Lines", class: "number wide", cell: figure(({ lines }) => lines) },
    {
      title: "Skipped",
      class: "number wide",
      cell: figure(({ skipped }) =>
        Object.values(skipped).reduce((total, count) => total + count, 0),
      ),
    },
  ];
  const rank = (one: Monitor): number => Math.min(1, troublesOf(one).length);
  return <Table columns={columns} rows={monitors.toSorted((a, b) => rank(b) - rank(a))} />;
}
