// This folder delivers alerts to webhooks. Each alert is stored in a queue for each receiver (a
// webhook's name in the store), so it survives a restart. The `Outbox` gives each receiver a lane of
// the `JobQueue`, and asks for a `Delivery` there when alerts wait, or when a repeat is due.
//
// Call `setWebhooks` whenever the policy changes, and `stop` at the end.
import { createHash } from "node:crypto";
import type { Outbreak } from "../../fleet/outbreaks.js";
import type { JobQueue } from "../../platform/job-queue.js";
import type { Log } from "../../platform/log.js";
import { type Webhook, receiverOf } from "../config.js";
import { type Alert, type GuessedLogin, HOOK_FAILURE, type Store } from "../store/store.js";
import { Delivery } from "./delivery.js";
import { INCIDENTS, REPEAT_MS } from "./repeats.js";

const laneOf = (receiver: string): string => `webhook ${receiver}`;

/** What an alert says, if it is not about findings. `time` is when the coordinator learned of it. */
export type Incident = Pick<Alert, "rule" | "time"> &
  ({ type: "outbreak"; outbreak: Outbreak } | { type: "login"; login: GuessedLogin });

export class Outbox {
  #webhooks = new Map<string, Webhook>();
  /**
   * Has an entry for each receiver with a delivery job in progress. The value is true if more
   * alerts have come since the job was requested.
   */
  readonly #shouldRequestAgain = new Map<string, boolean>();
  readonly #repeatTimer = setInterval(
    () => void this.#proposeRepeats().catch(() => undefined),
    REPEAT_MS,
  ).unref();

  constructor(
    private readonly store: Store,
    private readonly jobs: JobQueue,
    private readonly log: Log,
  ) {
    store.events.on("alert", (receivers) =>
      receivers.forEach((id) => void this.#requestDelivery(id)),
    );
    // Check after every round too: a node may have died between storing an alert and requesting its
    // delivery.
    store.events.on("round", () => void this.#requestPendingDeliveries().catch(() => undefined));
  }

  /** Returns the last failure of each configured webhook that is failing now. */
  async problems(): Promise<string[]> {
    const failures = [...(await this.store.settings(HOOK_FAILURE))];
    return failures.flatMap(([id, failure]) => (this.#webhooks.has(id) ? String(failure) : []));
  }

  async setWebhooks(webhooks: readonly Webhook[]): Promise<void> {
    this.#webhooks = new Map(webhooks.map((webhook) => [receiverOf(webhook), webhook]));
    for (const id of this.#webhooks.keys()) this.#openLane(id);
    await this.#requestPendingDeliveries();

    for (const { receiver, alerts } of await this.store.countAlerts()) {
      if (receiver === INCIDENTS || this.#webhooks.has(receiver)) continue;
      const remedy = `to have them sent, give a webhook \`name: ${receiver}\``;
      this.log.error(
        { alerts },
        `alerts wait for a webhook that is no longer configured; ${remedy}`,
      );
    }
  }

  /** Returns the receivers that want a rule's alerts. */
  receiversOf(rule: string): string[] {
    return [...this.#webhooks].flatMap(([id, { rules }]) =>
      (rules?.includes(rule) ?? true) ? id : [],
    );
  }

  /**
   * Queues an alert for the receivers of its rule. The alert's id is derived from `identity`, so a
   * retry, or another node, that raises the same incident gives it the same id.
   */
  async raise(incident: Incident, identity: readonly (string | number)[]): Promise<void> {
    const alert = { id: uuidOf(JSON.stringify(identity)), ...incident, findings: [] };
    const receivers = this.receiversOf(incident.rule);
    const isRepeated = receivers.some((id) => this.#webhooks.get(id)?.kind === "alertmanager");
    await this.store.addAlert(isRepeated ? [...receivers, INCIDENTS] : receivers, alert);
  }

  stop(): void {
    clearInterval(this.#repeatTimer);
  }

  #openLane(id: string): void {
    const parts = { store: this.store, log: this.log };
    this.jobs.open(laneOf(id), async (task, signal) => {
      const delivery = new Delivery(parts, id, () => this.#webhooks.get(id), signal);
      await (task === "repeat" ? delivery.repeat() : delivery.deliver());
      return undefined;
    });
  }

  async #proposeRepeats(): Promise<void> {
    const period = Math.floor(Date.now() / REPEAT_MS);
    for (const [id, { kind }] of this.#webhooks) {
      if (kind !== "alertmanager") continue;

      // A delivery that keeps failing holds the lane, so jobs would only pile up behind it.
      const isFailing = (await this.store.setting(HOOK_FAILURE + id)) !== undefined;
      if (isFailing && (await this.store.firstAlert(id))) void this.#requestDelivery(id);
      else this.jobs.propose(laneOf(id), "repeat", period);
    }
  }

  async #requestPendingDeliveries(): Promise<void> {
    for (const id of this.#webhooks.keys())
      if (await this.store.firstAlert(id)) void this.#requestDelivery(id);
  }

  async #requestDelivery(id: string): Promise<void> {
    if (!this.#webhooks.has(id)) return;
    const isRequested = this.#shouldRequestAgain.has(id);
    this.#shouldRequestAgain.set(id, true);
    if (isRequested) return;

    while (this.#shouldRequestAgain.get(id)) {
      this.#shouldRequestAgain.set(id, false);
      await this.jobs.request(laneOf(id), "deliver").catch(() => undefined);
    }
    this.#shouldRequestAgain.delete(id);
  }
}

/** Derives a UUID (version 8) from a text. */
function uuidOf(text: string): string {
  const digits = createHash("sha256").update(text).digest("hex");
  return digits.replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5");
}
