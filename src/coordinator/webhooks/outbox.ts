// Alerts are stored before they are sent, and sent in order until their receiver takes them.
import { createHash, createHmac, randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { causeOf } from "../../ingest/chunks.js";
import type { Log } from "../../link/log.js";
import type { Alert, FindingRecord, Store } from "../store/store.js";
import { PAYLOADS } from "./payloads.js";

export interface Webhook {
  /** With a name, its waiting alerts follow it to a new URL. */
  readonly name?: string;
  readonly url: string;
  readonly kind: keyof typeof PAYLOADS;
  readonly secret?: string;
  /** All by default. */
  readonly rules?: readonly string[];
}

const ANSWER_MS = 10_000;
const RETRY_MS_MIN = 1000;
const RETRY_MS_MAX = 300_000;

/** The receiver has understood an alert and will never take it. It must not hold up the rest. */
const REJECTIONS = [400, 413, 422];

/** A URL may be a secret, so it is neither stored nor logged. */
export const receiverOf = ({ name, url, kind }: Webhook): string =>
  name ?? `hook-${createHash("sha256").update(`${kind} ${url}`).digest("hex").slice(0, 16)}`;
const labelOf = ({ url }: Webhook): string => `the webhook at ${new URL(url).host}`;

/** The findings are of one rule, and have all been found or all been cleared. */
export function alertOf(findings: readonly FindingRecord[]): Omit<Alert, "id"> {
  const [{ rule, clearedAt, lastSeenAt }] = findings;
  const type = clearedAt === undefined ? "found" : "cleared";
  return {
    rule,
    type,
    time: clearedAt ?? lastSeenAt,
    findings: findings.map(({ event, monitors }) => ({ event, monitors })),
  };
}

export class Outbox {
  #webhooks = new Map<string, Webhook>();
  readonly #couriers = new Map<string, Promise<void>>();
  /** The receivers for which something may have been stored since their courier last looked. */
  readonly #due = new Set<string>();
  readonly #failures = new Map<string, string>();
  readonly #stopping = new AbortController();

  constructor(
    private readonly store: Store,
    private readonly log: Log,
  ) {}

  problems(): string[] {
    return [...this.#failures].flatMap(([id, failure]) => (this.#webhooks.has(id) ? failure : []));
  }

  async adopt(webhooks: readonly Webhook[]): Promise<void> {
    this.#webhooks = new Map(webhooks.map((webhook) => [receiverOf(webhook), webhook]));
    for (const id of this.#webhooks.keys()) this.#wake(id);

    for (const { receiver, alerts } of await this.store.countAlerts()) {
      if (this.#webhooks.has(receiver)) continue;
      const remedy = `to have them sent, give a webhook \`name: ${receiver}\``;
      this.log.error(
        { alerts },
        `alerts wait for a webhook that is no longer configured; ${remedy}`,
      );
    }
  }

  async post(alert: Omit<Alert, "id">): Promise<void> {
    const { rule } = alert;
    const receivers = [...this.#webhooks].flatMap(([id, { rules }]) =>
      (rules?.includes(rule) ?? true) ? id : [],
    );
    if (receivers.length === 0) return;

    await this.store.addAlert(receivers, { ...alert, id: randomUUID() });
    for (const id of receivers) this.#wake(id);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all(this.#couriers.values());
  }

  #wake(id: string): void {
    this.#due.add(id);
    if (!this.#couriers.has(id)) this.#couriers.set(id, this.#deliverAll(id));
  }

  async #deliverAll(id: string): Promise<void> {
    const { signal } = this.#stopping;
    let wait = 0;
    for (;;) {
      await pause(wait, undefined, { signal }).catch(() => undefined);
      const webhook = this.#webhooks.get(id);
      if (!webhook || signal.aborted || !this.#due.delete(id)) break;

      try {
        if (await this.#deliverNext(id, webhook)) this.#due.add(id);
        this.#failures.delete(id);
        wait = 0;
      } catch (error) {
        const failure = `${labelOf(webhook)} fails, and is tried again: ${causeOf((error as Error).cause ?? error)}`;
        if (this.#failures.get(id) !== failure) this.log.error({}, failure);
        this.#failures.set(id, failure);
        this.#due.add(id);
        wait = Math.min(Math.max(2 * wait, RETRY_MS_MIN), RETRY_MS_MAX);
      }
    }
    this.#couriers.delete(id);
  }

  /** Returns whether there was one. */
  async #deliverNext(id: string, webhook: Webhook): Promise<boolean> {
    const alert = await this.store.firstAlert(id);
    if (!alert) return false;

    const status = await send(webhook, alert, this.#stopping.signal);
    if (REJECTIONS.includes(status))
      this.log.error({ alert: alert.id, status }, `${labelOf(webhook)} has rejected an alert`);
    else if (status >= 300) throw new Error(`HTTP ${status}`);
    await this.store.removeAlert(id, alert.id);
    return true;
  }
}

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
  const timer = setTimeout(giveUp, ANSWER_MS);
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
