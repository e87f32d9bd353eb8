// Defines the Prometheus metrics of rules and their rounds. A round is counted only by the node that
// has led it, so the sum over a cluster's nodes counts it once.
import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { type Store, type StoredRound, pagesOf } from "../store/store.js";
import type { Service } from "./route.js";

type MetricOptions = (
  name: string,
  help: string,
  ...labelNames: string[]
) => { name: string; help: string; labelNames: string[]; registers: Registry[] };

const OUTCOMES = ["complete", "partial", "undecided", "failed"] as const;
const DIRECTIONS = ["up", "down"] as const;

/** A round lists all of its monitors, so few are read at once. */
const ROUNDS_AT_ONCE = 20;

export function addRoundMetrics(service: Service, metricOptions: MetricOptions): void {
  addCounters(service, metricOptions);
  addLastComplete(service, metricOptions);
  new Gauge({
    ...metricOptions("rule_interval_seconds", "The time between a rule's rounds.", "rule"),
    collect() {
      this.reset();
      for (const { name, everyMs } of service.scheduler.rules)
        this.set({ rule: name }, everyMs / 1000);
    },
  });
}

function addCounters({ scheduler }: Service, metricOptions: MetricOptions): void {
  /** The rules that have series. */
  const known = new Set<string>();

  /** Drops a removed rule's series. A new rule's start at zero, so that the first round is a rise. */
  const followRules = (): void => {
    const current = new Set(scheduler.rules.map(({ name }) => name));
    for (const rule of current) {
      known.add(rule);
      for (const outcome of OUTCOMES) rounds.inc({ rule, outcome }, 0);
    }
    for (const rule of known) {
      if (current.has(rule)) continue;
      known.delete(rule);
      for (const outcome of OUTCOMES) rounds.remove({ rule, outcome });
      for (const direction of DIRECTIONS) bytes.remove({ rule, direction });
      duration.remove({ rule });
    }
  };

  const rounds = new Counter({
    ...metricOptions("rounds_total", "Rounds that this coordinator has led.", "rule", "outcome"),
    collect: followRules,
  });
  const bytes = new Counter({
    ...metricOptions("round_bytes_total", "Bytes of the protocol's messages.", "rule", "direction"),
    collect: followRules,
  });
  const duration = new Histogram({
    ...metricOptions("round_duration_seconds", "How long rounds take.", "rule"),
    buckets: [0.03, 0.1, 0.3, 1, 3, 10, 30, 100],
    collect: followRules,
  });
  scheduler.events.on("round", ({ rule, outcome, stats, durationMs }) => {
    known.add(rule);
    rounds.inc({ rule, outcome });
    bytes.inc({ rule, direction: "up" }, stats?.bytesUp ?? 0);
    bytes.inc({ rule, direction: "down" }, stats?.bytesDown ?? 0);
    duration.observe({ rule }, durationMs / 1000);
  });
}

function addLastComplete({ store, scheduler }: Service, metricOptions: MetricOptions): void {
  /** By rule, when its last complete round began. The store is searched only once for each. */
  const times = new Map<string, number | undefined>();
  store.events.on("round", ({ rule, outcome, startedAt }) => {
    if (outcome === "complete") times.set(rule, startedAt);
  });

  new Gauge({
    ...metricOptions(
      "last_complete_round_timestamp_seconds",
      "When the last complete round began.",
      "rule",
    ),
    async collect() {
      const rules = scheduler.rules.map(({ name }) => name);
      for (const rule of rules.filter((name) => !times.has(name))) {
        const round = await findLastComplete(store, rule);
        times.set(rule, times.get(rule) ?? round?.startedAt);
      }

      this.reset();
      for (const [rule, time] of times) {
        if (!rules.includes(rule)) times.delete(rule);
        else if (time !== undefined) this.set({ rule }, time / 1000);
      }
    },
  });
}

async function findLastComplete(store: Store, rule: string): Promise<StoredRound | undefined> {
  const pages = pagesOf((after) => store.rounds({ rule, after, limit: ROUNDS_AT_ONCE }));
  for await (const rounds of pages) {
    const round = rounds.find(({ outcome }) => outcome === "complete");
    if (round) return round;
  }
  return undefined;
}
