// Delivers alerts to webhooks. A round stores each alert in a queue for each receiver (a webhook's
// name in the store), so an alert survives a restart. The outbox sends each queue in order, and
// retries with a growing delay until the receiver accepts or rejects the alert.
//
// Call `setWebhooks` whenever the policy changes. Events from the store start the deliveries.
import { createHash, createHmac } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { WidespreadError } from "../../errors.js";
import type { Outbreak } from "../../fleet/outbreaks.js";
import type { JobQueue } from "../../platform/job-queue.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import { type Webhook, receiverOf } from "../config.js";
import { type Alert, type GuessedLogin, HOOK_FAILURE, type Store } from "../store/store.js";
import { PAYLOADS } from "./payloads.js";

const RESPONSE_TIMEOUT_MS = 10_000;
const RETRY_MS_MIN = 1000;
const RETRY_MS_MAX = 300_000;

/**
 * These statuses mean that a retry cannot help, so the alert is dropped to let later ones through.
 */
const REJECTION_STATUSES = [400, 413, 422];

/** A URL may be a secret, so only its host is logged. */
const labelOf = ({ url }: Webhook): string => `the webhook at ${new URL(url).host}`;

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
    for (const id of this.#webhooks.keys())
      this.jobs.open(laneOf(id), (_, signal) => this.#deliverAll(id, signal));
    await this.#requestPendingDeliveries();

    for (const { receiver, alerts } of await this.store.countAlerts()) {
      if (this.#webhooks.has(receiver)) continue;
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
    await this.store.addAlert(this.receiversOf(incident.rule), alert);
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

  /** Sends a receiver's alerts until its queue is empty or its webhook is removed. */
  async #deliverAll(id: string, signal: AbortSignal): Promise<undefined> {
    for (let wait = 0; ;) {
      await pause(wait, undefined, { signal });
      const webhook = this.#webhooks.get(id);
      if (!webhook) return;

      try {
        const hasSent = await this.#deliverNext(id, webhook, signal);
        await this.#recordFailure(id, undefined);
        if (!hasSent) return;
        wait = 0;
      } catch (error) {
        signal.throwIfAborted();
        const cause = describeDeliveryError(error);
        await this.#recordFailure(id, `${labelOf(webhook)} fails, and is tried again: ${cause}`);
        wait = Math.min(Math.max(2 * wait, RETRY_MS_MIN), RETRY_MS_MAX);
      }
    }
  }

  /**
   * Stores and logs a webhook's failure when it changes. Undefined means that the webhook works.
   */
  async #recordFailure(id: string, failure: string | undefined): Promise<void> {
    if ((await this.store.setting(HOOK_FAILURE + id)) === failure) return;
    if (failure) this.log.error({}, failure);
    // A failure of the store is ignored here, because the rounds report it.
    await this.store.set({ [HOOK_FAILURE + id]: failure }).catch(() => undefined);
  }

  /** Sends the oldest alert, and returns false if there is none. Throws if it should be retried. */
  async #deliverNext(id: string, webhook: Webhook, signal: AbortSignal): Promise<boolean> {
    const alert = await this.store.firstAlert(id);
    if (!alert) return false;

    const status = await send(webhook, alert, signal);
    if (REJECTION_STATUSES.includes(status))
      this.log.error({ alert: alert.id, status }, `${labelOf(webhook)} has rejected an alert`);
    else if (status >= 300) throw new Error(`HTTP ${status}`);
    await this.store.removeAlert(id, alert);
    return true;
  }
}

/** Derives a UUID (version 8) from a text. */
function uuidOf(text: string): string {
  const digits = createHash("sha256").update(text).digest("hex");
  return digits.replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5");
}

/** `fetch` only says "fetch failed", and gives the reason as `cause`. Our own errors say it all. */
function describeDeliveryError(error: unknown): string {
  if (error instanceof WidespreadError) return error.message;
  return describeError((error as Error).cause ?? error);
}

/** Posts an alert, signed if the webhook has a secret, and returns the HTTP status. */
async function send(
  { url, kind, secret }: Webhook,
  alert: Alert,
  stopping: AbortSignal,
): Promise<number> {
  const body = JSON.stringify(PAYLOADS[kind](alert));
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature =
    secret && createHmac("sha256", secret).update(`${timestamp}.${body}`).digest("hex");
  const headers = {
    "content-type": "application/json",
    "widespread-id": alert.id,
    ...(signature && {
      "widespread-timestamp": timestamp,
      "widespread-signature": `sha256=${signature}`,
    }),
  };

  const attempt = new AbortController();
  const giveUp = (): void => attempt.abort(new Error("there is no answer"));
  const timer = setTimeout(giveUp, RESPONSE_TIMEOUT_MS);
  stopping.addEventListener("abort", giveUp);
  try {
    const response = await fetch(url, {
      method: "POST",
      body,
      headers,
      redirect: "manual",
      signal: attempt.signal,
    });
    await response.body?.cancel();
    return response.status;
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener("abort", giveUp);
  }
}
