// A trace of one finding's packet, and its attack graph.
import { useContext, useEffect, useState } from "preact/hooks";
import { DRAWN_ROUTERS_MAX } from "../../src/limits.js";
import { LINE_HEIGHT, layOut, spellChance } from "../../src/traceback/core/layout.js";
import type { AttackGraph, Hop, Trace } from "../../src/traceback/core/messages.js";
import { type Finding, type Loaded, SessionContext, post } from "../api.js";
import { Alarm, type Column, Table, Time } from "../parts.js";

const COLUMNS: Column<Hop>[] = [
  { title: "Router", cell: ({ router }) => router },
  { title: "Region", cell: ({ region }) => region, class: "wide" },
  { title: "Answer", cell: ({ state }) => state },
  {
    title: "False positive",
    cell: ({ state, falsePositive }) => (state === "seen" ? spellChance(falsePositive) : ""),
    class: "number",
  },
  { title: "Notes", cell: ({ transforms, why }) => [...transforms, why ?? []].flat().join("; ") },
];

function Picture({ graph }: { graph: AttackGraph }) {
  const { width, height, boxes, arrows } = layOut(graph);
  return (
    <div class="graph">
      <svg
        width={width}
        height={height}
        role="img"
        aria-label="The packet’s way, from left to right"
      >
        <marker
          id="tip"
          viewBox="0 0 8 8"
          refX="8"
          refY="4"
          markerWidth="8"
          markerHeight="8"
          orient="auto"
        >
          <path d="M0 0L8 4L0 8z" />
        </marker>
        {arrows.map((path) => (
          <path class="arrow" d={path} marker-end="url(#tip)" />
        ))}
        {boxes.map(({ x, y, role, lines, ...size }) => (
          <g class={role} transform={`translate(${x} ${y})`}>
            <rect
              x={-size.width / 2}
              y={-size.height / 2}
              width={size.width}
              height={size.height}
              rx="5"
            />
            {lines.map((line, i) => (
              <text y={LINE_HEIGHT * (i + 0.75 - lines.length / 2)}>{line}</text>
            ))}
          </g>
        ))}
      </svg>
    </div>
  );
}

export function TraceOf({ finding: { rule, id }, at }: { finding: Finding; at: string }) {
  const session = useContext(SessionContext);
  const [{ data: trace, error }, setLoaded] = useState<Loaded<Trace>>({});
  useEffect(() => {
    post<Trace>(session, `/rules/${rule}/traces`, { id, at }).then(
      (data) => setLoaded({ data }),
      (failure: unknown) => setLoaded({ error: (failure as Error).message }),
    );
  }, []);

  if (error !== undefined) return <Alarm>This could not be traced: {error}</Alarm>;
  if (!trace)
    return (
      <p class="soft" role="status">
        Asking the routers…
      </p>
    );
  if (trace.outcome !== "traced") return <Alarm>There is no trace: {trace.message}</Alarm>;
  return (
    <>
      <section class="card">
        <h2>Ingress: {trace.ingress.join(", ")}</h2>
        <p class="soft">
          {trace.packet}, seen by {at} at <Time at={trace.time} />
        </p>
        {trace.routers.length <= DRAWN_ROUTERS_MAX && <Picture graph={trace} />}
        {trace.notes.map((note) => (
          <p class="warn">{note}</p>
        ))}
      </section>
      <Table columns={COLUMNS} rows={[...trace.hops.toReversed(), ...trace.others]} />
    </>
  );
}
