// Makes one HTTP request to a webhook, with its credentials and signature, and reads the answer.
import { createHmac } from "node:crypto";
import { RETRY_AFTER_MS_MAX } from "../../limits.js";
import type { Webhook } from "../config.js";

const RESPONSE_TIMEOUT_MS = 10_000;

/** These statuses may come with a `Retry-After` header. */
const BUSY_STATUSES = [429, 503];

export interface Message {
  readonly id: string;
  readonly payload: object;
}

export interface Answer {
  readonly status: number;
  /** How long the receiver asks to be left alone. It is zero if it does not say. */
  readonly retryAfterMs: number;
}

/** Rejects if the receiver cannot be reached, or does not answer in time. */
export async function post(
  webhook: Webhook,
  { id, payload }: Message,
  stopping: AbortSignal,
): Promise<Answer> {
  stopping.throwIfAborted();
  const body = JSON.stringify(payload);
  const headers = {
    "content-type": "application/json",
    "widespread-id": id,
    ...authorizationOf(webhook),
    ...signatureOf(webhook, body),
  };

  const attempt = new AbortController();
  const giveUp = (): void => attempt.abort(new Error("there is no answer"));
  const timer = setTimeout(giveUp, RESPONSE_TIMEOUT_MS);
  stopping.addEventListener("abort", giveUp);
  try {
    // A redirect is not followed, so the credentials go only to the configured URL.
    const response = await fetch(webhook.url, {
      method: "POST",
      body,
      headers,
      redirect: "manual",
      signal: attempt.signal,
    });
    await response.body?.cancel();

    const { status } = response;
    const isBusy = BUSY_STATUSES.includes(status);
    return { status, retryAfterMs: isBusy ? readRetryAfter(response.headers) : 0 };
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener("abort", giveUp);
  }
}

function authorizationOf({ basic_auth: basic, bearer_token: token }: Webhook): object {
  if (token !== undefined) return { authorization: `Bearer ${token}` };
  if (!basic) return {};

  const credentials = Buffer.from(`${basic.username}:${basic.password}`).toString("base64");
  return { authorization: `Basic ${credentials}` };
}

function signatureOf({ secret }: Webhook, body: string): object {
  if (secret === undefined) return {};

  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = createHmac("sha256", secret).update(`${timestamp}.${body}`).digest("hex");
  return { "widespread-timestamp": timestamp, "widespread-signature": `sha256=${signature}` };
}

/**
 * Returns the milliseconds that `Retry-After` asks for, or zero if it is absent or unreadable. A
 * date is compared with the answer's own `Date`, since the receiver's clock may differ from ours.
 */
export function readRetryAfter(headers: Headers): number {
  const text = headers.get("retry-after") ?? "";
  const now = readHttpDate(headers.get("date") ?? "") || Date.now();
  const ms = /^\d+(\.\d+)?$/.test(text) ? 1000 * Number(text) : readHttpDate(text) - now;
  return ms > 0 ? Math.min(ms, RETRY_AFTER_MS_MAX) : 0;
}

/** All three forms of an HTTP date begin with the weekday and are in GMT, but one omits the zone. */
function readHttpDate(text: string): number {
  return /^[a-z]{3}/i.test(text) ? Date.parse(`${text.replace(/ GMT$/, "")} GMT`) : NaN;
}
