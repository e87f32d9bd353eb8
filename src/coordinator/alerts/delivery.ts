// Does the work of one webhook's lane: it sends the receiver's queue in order, and repeats the
// alerts that Alertmanager needs again. All waiting happens inside the lane, so no other node of a
// cluster sends to the receiver meanwhile.
import { randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { WidespreadError } from "../../errors.js";
import { SLACK_BACKLOG_MAX, SLACK_GATHERED_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import type { Webhook } from "../config.js";
import { type Alert, HOOK_FAILURE, type Store } from "../store/store.js";
import { PAYLOADS, gatherForSlack } from "./payloads.js";
import { REPEAT_MS, alertsToRepeat } from "./repeats.js";
import { type Message, post } from "./request.js";

const RETRY_MS_MIN = 1000;

/**
 * For each kind of webhook, the least time between two requests and the longest between two
 * attempts. Slack allows one message a second, and Alertmanager must soon get its alerts back.
 */
const PACES = {
  json: { gapMs: 0, retryMsMax: 300_000 },
  slack: { gapMs: 1000, retryMsMax: 300_000 },
  alertmanager: { gapMs: 0, retryMsMax: REPEAT_MS },
};

/**
 * These statuses mean that a retry cannot help, so the alert is dropped to let later ones through.
 */
const REJECTION_STATUSES = [400, 413, 422];

/** The receiver has answered with a status that calls for another attempt. */
class NotAccepted extends WidespreadError {
  constructor(
    status: number,
    readonly retryAfterMs: number,
  ) {
    super(`HTTP ${status}`);
  }
}

/** One run of a task in a webhook's lane. Its methods reject when `signal` aborts. */
export class Delivery {
  /** `currentWebhook` gives the receiver's settings, or undefined once a reload has removed it. */
  constructor(
    private readonly parts: { store: Store; log: Log },
    private readonly receiver: string,
    private readonly currentWebhook: () => Webhook | undefined,
    private readonly signal: AbortSignal,
  ) {}

  /** Sends the receiver's alerts until its queue is empty or its webhook is removed. */
  async deliver(): Promise<void> {
    await this.#emptyQueue();
    await this.#recordFailure(undefined);
  }

  /**
   * Sends the alerts that hold, and gives up at a failure, since the next repeat starts afresh.
   *
   * The queue is emptied before each batch is read. A finding and its alert are stored in one step,
   * so the `cleared` alert of any finding in the batch is sent after the batch.
   */
  async repeat(): Promise<void> {
    const batches = alertsToRepeat(this.parts.store, this.currentWebhook()?.rules);
    for (;;) {
      await this.#emptyQueue();
      const webhook = this.currentWebhook();
      if (webhook?.kind !== "alertmanager") return;

      try {
        const batch = await batches.next();
        if (batch.done) break;
        const payload = batch.value.flatMap((alert) => PAYLOADS.alertmanager(alert));
        await this.#send(webhook, { id: randomUUID(), payload });
      } catch (error) {
        return this.#waitAfterFailure(webhook, error, 0);
      }
    }
    await this.#recordFailure(undefined);
  }

  async #emptyQueue(): Promise<void> {
    let backoffMs = 0;
    for (let webhook = this.currentWebhook(); webhook; webhook = this.currentWebhook()) {
      const { gapMs, retryMsMax } = PACES[webhook.kind];
      try {
        const next = await this.#nextMessage(webhook);
        if (!next) return;

        await this.#send(webhook, next);
        for (const alert of next.alerts) await this.parts.store.removeAlert(this.receiver, alert);
        await this.#recordFailure(undefined);
        await pause(gapMs, undefined, { signal: this.signal });
        backoffMs = 0;
      } catch (error) {
        backoffMs = Math.min(Math.max(2 * backoffMs, RETRY_MS_MIN), retryMsMax);
        await this.#waitAfterFailure(webhook, error, backoffMs);
      }
    }
  }

  /** Returns the message for the oldest alert, or for many if Slack has fallen behind. */
  async #nextMessage({ kind }: Webhook): Promise<(Message & { alerts: Alert[] }) | undefined> {
    const limit = kind === "slack" ? SLACK_GATHERED_MAX : 1;
    const { items } = await this.parts.store.queued(this.receiver, { limit });
    if (items.length === 0) return undefined;

    const [first] = items;
    return items.length > SLACK_BACKLOG_MAX
      ? { id: first.id, ...gatherForSlack(items) }
      : { id: first.id, payload: PAYLOADS[kind](first), alerts: [first] };
  }

  /** Throws if the message should be sent again. */
  async #send(webhook: Webhook, message: Message): Promise<void> {
    const { status, retryAfterMs } = await post(webhook, message, this.signal);
    if (REJECTION_STATUSES.includes(status)) {
      const details = { alert: message.id, status };
      this.parts.log.error(details, `${labelOf(webhook)} has rejected an alert`);
    } else if (status >= 300) {
      throw new NotAccepted(status, retryAfterMs);
    }
  }

  /** Reports a failure, and waits for `leastMs`, or longer if the receiver has asked for that. */
  async #waitAfterFailure(webhook: Webhook, error: unknown, leastMs: number): Promise<void> {
    this.signal.throwIfAborted();
    const cause = describeDeliveryError(error);
    await this.#recordFailure(`${labelOf(webhook)} fails, and is tried again: ${cause}`);

    const askedMs = error instanceof NotAccepted ? error.retryAfterMs : 0;
    await pause(Math.max(leastMs, askedMs), undefined, { signal: this.signal });
  }

  /** Stores and logs the webhook's failure when it changes. Undefined means that it works. */
  async #recordFailure(failure: string | undefined): Promise<void> {
    const { store, log } = this.parts;
    const name = HOOK_FAILURE + this.receiver;
    if ((await store.setting(name)) === failure) return;
    if (failure) log.error({}, failure);
    // A failure of the store is ignored here, because the rounds report it.
    await store.set({ [name]: failure }).catch(() => undefined);
  }
}

/** A URL may be a secret, so only its host is logged. */
function labelOf({ url }: Webhook): string {
  return `the webhook at ${new URL(url).host}`;
}

/** `fetch` only says "fetch failed", and gives the reason as `cause`. Our own errors say it all. */
function describeDeliveryError(error: unknown): string {
  if (error instanceof WidespreadError) return error.message;
  return describeError((error as Error).cause ?? error);
}
