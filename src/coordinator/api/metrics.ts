// Defines the Prometheus metrics. Those that are served without a token must not name an event or a
// monitor. In a cluster, a counter has this node's share, and a gauge describes the whole fleet.
import { Counter, Gauge, Registry, collectDefaultMetrics } from "prom-client";
import { addRoundMetrics } from "./round-metrics.js";
import type { Service } from "./route.js";
import { showMonitor } from "./views.js";

/** These are gauges with a counter's name, which `promtool check metrics` refuses. */
const MISNAMED = ["handles", "requests", "resources"].map((what) => `nodejs_active_${what}_total`);

export interface Metrics {
  readonly open: Registry;
  /** The open metrics, and those that name monitors. */
  readonly withNames: Registry;
}

export function createMetrics(service: Service): Metrics {
  const open = createOpenMetrics(service);
  return { open, withNames: Registry.merge([open, createMonitorMetrics(service)]) };
}

function createOpenMetrics(service: Service): Registry {
  const { store, members, sessionManager, connections, scheduler } = service;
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
      "ready",
      "1 if this coordinator is ready, as `/readyz` says, and otherwise 0.",
    ),
    collect() {
      this.set(Number(service.problem() === undefined));
    },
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

  addRoundMetrics(service, metricOptions);
  return registry;
}

/** A fleet may have many thousands of monitors, so each has one series, and a second while away. */
function createMonitorMetrics({ members, connections }: Service): Registry {
  const registry = new Registry();
  const enrolled = () =>
    members
      .all("monitor")
      .filter(({ revokedAt }) => revokedAt === undefined)
      .map((member) => showMonitor(member, connections));

  new Gauge({
    name: "widespread_monitor_condition",
    help: "1 for each enrolled monitor, with its present condition.",
    labelNames: ["monitor", "condition"],
    registers: [registry],
    collect() {
      this.reset();
      for (const { name, condition } of enrolled()) this.set({ monitor: name, condition }, 1);
    },
  });
  new Gauge({
    name: "widespread_monitor_last_seen_timestamp_seconds",
    help: "When a monitor that is away was last heard from.",
    labelNames: ["monitor"],
    registers: [registry],
    collect() {
      this.reset();
      for (const { name, condition, lastSeen } of enrolled())
        if (condition === "away" && lastSeen)
          this.set({ monitor: name }, Date.parse(lastSeen) / 1000);
    },
  });
  return registry;
}
