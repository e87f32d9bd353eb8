// Lets the nodes tell each other where they are in the logs, and whether NATS has lost data that
// they have. A node that was behind, or has an empty folder, cannot see such a loss by itself.
import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";
import { hostname } from "node:os";
import { setTimeout as pause } from "node:timers/promises";
import * as z from "zod";
import type { Nats } from "./nats.js";
import type { Replica } from "./replica.js";

const REPORT_MS = 1000;
const EXPIRY_MS = 5 * REPORT_MS;

/** How long a node waits for answers. Without any, it waits until others may have reconnected. */
const ANSWER_MS = 150;
const ANSWER_STEPS_MAX = 10;

const report = z.object({
  node: z.string(),
  host: z.string().max(255),
  /** It is absent while the sender knows of no cluster. */
  cluster: z.string().optional(),
  /** The sender asks all nodes to compare their replicas with NATS now, and to report. */
  isQuestion: z.boolean(),
  /** The sender has heard the others out, so it has been connected for a while. */
  isSettled: z.boolean(),
  isDiverged: z.boolean(),
  positions: z.record(z.string(), z.object({ seq: z.int(), hash: z.string() })),
});
type Report = z.infer<typeof report>;

/** Emits `diverged` when another node reports a loss. */
export class LogReports extends EventEmitter<{ diverged: [] }> {
  readonly #node = randomUUID();
  readonly #subject: string;
  /** By node, its last report and when that came. */
  readonly #reports = new Map<string, Report & { at: number }>();
  readonly #timer = setInterval(() => this.publish(), REPORT_MS).unref();
  #isSettled = false;
  #isClosed = false;

  constructor(
    private readonly nats: Nats,
    private readonly replica: Replica,
    private readonly clusterId: () => string | undefined,
    private readonly verify: () => Promise<unknown>,
  ) {
    super();
    this.#subject = nats.subject("v1", "logs");
    nats.subscribe("reports on the logs", this.#subject, (message) =>
      this.#receive(report.parse(message.json())),
    );
  }

  /** Why this node must not be ready, by what the others have reported. */
  get problem(): string | undefined {
    const reports = this.#current();
    const diverged = reports.find(({ isDiverged }) => isDiverged);
    if (diverged)
      return `NATS has lost data that the node on ${diverged.host} has kept; run \`widespread restore\` there to mend the cluster`;

    const different = reports.find((one) => one.cluster !== undefined && this.#differsFrom(one));
    return (
      different &&
      `this node has applied other entries than the node on ${different.host}; run \`widespread restore\` at both to mend the cluster`
    );
  }

  /** Asks the others for their reports. A new cluster has nobody who could be reconnecting. */
  async ask(isNewCluster = false): Promise<void> {
    const began = performance.now();
    const isAnswered = (): boolean =>
      this.#current().some(({ at, isSettled }) => isSettled && at >= began);
    this.#isSettled = false;
    for (let step = 0; step < (isNewCluster ? 1 : ANSWER_STEPS_MAX) && !isAnswered(); step++) {
      this.publish(true);
      await pause(ANSWER_MS);
    }
    this.#isSettled = true;
  }

  publish(isQuestion = false): void {
    if (this.#isClosed) return;
    try {
      const { logs } = this.replica;
      const positions = logs.map(({ kind, applied }) => {
        const { seq = 0, hash = "" } = applied.last() ?? {};
        return [kind, { seq, hash }] as const;
      });
      const own: Report = {
        node: this.#node,
        host: hostname(),
        cluster: this.clusterId(),
        isQuestion,
        isSettled: this.#isSettled,
        // A node without a replica has nothing to mend the cluster with.
        isDiverged: this.replica.hasData && logs.some(({ divergence }) => divergence),
        positions: Object.fromEntries(positions),
      };
      this.nats.connection.publish(this.#subject, JSON.stringify(own));
    } catch (error) {
      this.nats.failures.report("report on its logs", error);
    }
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
  }

  #receive(given: Report): void {
    if (given.node === this.#node || this.#isClosed) return;
    this.#reports.set(given.node, { ...given, at: performance.now() });
    if (this.#current().some(({ isDiverged }) => isDiverged)) this.emit("diverged");
    if (!given.isQuestion) return;

    this.verify().then(
      () => this.publish(),
      this.nats.failures.reporter("compare its replica with NATS"),
    );
  }

  /** Returns the recent reports, except those from nodes of another cluster. */
  #current(): (Report & { at: number })[] {
    for (const [node, { at }] of this.#reports)
      if (performance.now() - at > EXPIRY_MS) this.#reports.delete(node);
    const own = this.clusterId();
    return [...this.#reports.values()].filter(
      ({ cluster }) => own === undefined || cluster === own,
    );
  }

  /** Only the node that is further on can compare the running hashes. */
  #differsFrom({ positions }: Report): boolean {
    return this.replica.logs.some(({ kind, applied, appliedSeq }) => {
      if (!(kind in positions)) return false;
      const { seq, hash } = positions[kind];
      return seq <= appliedSeq && hash !== (applied.last(seq)?.hash ?? "");
    });
  }
}
