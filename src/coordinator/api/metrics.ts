// Defines the Prometheus metrics. They are served without a token, so they must not name an event
// or a monitor.
import { Counter, Gauge, Histogram, Registry, collectDefaultMetrics } from "prom-client";
import type { Service } from "./route.js";
import { showMonitor } from "./views.js";

/** These are gauges with a counter's name, which `promtool check metrics` refuses. */
const MISNAMED = ["handles", "requests", "resources"].map((what) => `nodejs_active_${what}_total`);

export function createMetrics({
  store,
  members,
  sessionManager,
  connections,
  scheduler,
}: Service): Registry {
  const registry = new Registry();
  // The event loop's delay is sampled at this interval, in milliseconds.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  for (const name of MISNAMED) registry.removeSingleMetric(name);

  const metricOptions = (name: string, help: string, ...labelNames: string[]) => ({
    name: `widespread_${name}`,
    help,
    labelNames,
    registers: [registry],
  });

  new Gauge({
    ...metricOptions(
      "monitors",
      "Monitors that are enrolled or connected, and those that are healthy, troubled or away.",
      "state",
    ),
    collect() {
      const conditions = members
        .all("monitor")
        .map((member) => showMonitor(member, connections).condition);
      this.set({ state: "enrolled" }, members.enrolled().length);
      this.set({ state: "connected" }, connections.sessions.size);
      for (const state of ["healthy", "troubled", "away"])
        this.set({ state }, conditions.filter((condition) => condition === state).length);
    },
  });
  new Gauge({
    ...metricOptions("findings", "Active findings.", "rule"),
    async collect() {
      const counts = await store.countFindings();
      this.reset();
      for (const { name } of scheduler.rules) this.set({ rule: name }, counts.get(name) ?? 0);
    },
  });

  const refusals = new Counter(
    metricOptions("refused_links_total", "Links refused as unknown, revoked, cloned or too old."),
  );
  sessionManager.on("refusal", () => refusals.inc());

  const rounds = new Counter(
    metricOptions("rounds_total", "Rounds that have ended.", "rule", "outcome"),
  );
  const bytes = new Counter(
    metricOptions("round_bytes_total", "Bytes of the protocol's messages.", "rule", "direction"),
  );
  const duration = new Histogram({
    ...metricOptions("round_duration_seconds", "How long rounds take.", "rule"),
    buckets: [0.03, 0.1, 0.3, 1, 3, 10, 30, 100],
  });
  const lastComplete = new Gauge(
    metricOptions(
      "last_complete_round_timestamp_seconds",
      "When the last complete round began.",
      "rule",
    ),
  );
  store.events.on("round", ({ rule, outcome, stats, durationMs, startedAt }) => {
    rounds.inc({ rule, outcome });
    bytes.inc({ rule, direction: "up" }, stats?.bytesUp ?? 0);
    bytes.inc({ rule, direction: "down" }, stats?.bytesDown ?? 0);
    duration.observe({ rule }, durationMs / 1000);
    if (outcome === "complete") lastComplete.set({ rule }, startedAt / 1000);
  });
  return registry;
}
