// Keeps a link to the coordinator, and dials again when it is lost.
import { randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import type { JoinDetails } from "../../fleet/join-token.js";
import {
  HEARTBEAT_MS,
  INSTANCE_HEADER,
  REVOKED,
  type ToCoordinator,
} from "../../fleet/messages.js";
import type { Link } from "../../platform/link.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import { Refusal, dial } from "./dial.js";
import type { Directions } from "./membership.js";

const RETRY_MS_MIN = 250;
const RETRY_MS_MAX = 15_000;
const CLUSTER_RETRY_MS_MAX = 4000;
const SHUTDOWN_GRACE_MS = 1000;
const TICK_MS = 1000;

export type Send = (message: Uint8Array | ToCoordinator) => void;

export interface Subscriber {
  /** What it says of itself when it dials. */
  headers(): Record<string, string>;
  directions(): Directions | undefined;
  /** Whether a coordinator has ever accepted this join token. */
  hasJoined(): boolean;
  /** `send` is for this link alone. */
  connected(send: Send): void;
  /** If it throws, the link is given up. */
  received(message: Buffer | string): Promise<void>;
  disconnected(): void;
}

export class Uplink {
  /** Tells this process's new connection from that of a clone. */
  readonly #instance = randomUUID();
  #link: Link<ToCoordinator> | undefined;
  #lastUrl: string | undefined;
  #complaint: string | undefined;

  constructor(
    private readonly joinDetails: JoinDetails,
    private readonly subscriber: Subscriber,
    private readonly log: Log,
  ) {}

  send(message: Uint8Array | ToCoordinator): void {
    this.#link?.send(message);
  }

  /** Runs until the signal. Throws a refusal that trying again will not change. */
  async run(signal: AbortSignal): Promise<void> {
    for (let wait = RETRY_MS_MIN; !signal.aborted; wait = Math.min(2 * wait, RETRY_MS_MAX)) {
      const started = Date.now();
      if ((await this.#tryEach(signal)) && Date.now() - started > RETRY_MS_MAX / 4)
        wait = RETRY_MS_MIN;
      if (this.subscriber.directions()) wait = Math.min(wait, CLUSTER_RETRY_MS_MAX);
      // The jitter keeps a fleet from coming back all at once.
      await pause(wait * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => undefined);
    }
  }

  /** Returns whether there was a link, once that has ended. */
  async #tryEach(signal: AbortSignal): Promise<boolean> {
    const { joinDetails, subscriber } = this;
    const failures: unknown[] = [];
    for (const url of this.#urls()) {
      if (signal.aborted) return false;
      const headers = {
        [INSTANCE_HEADER]: this.#instance,
        ...subscriber.headers(),
      };
      let ending = Promise.resolve();
      try {
        await dial({ url, joinDetails, headers, signal }, (link) => {
          ending = this.#serve(link, url, signal);
        });
        await ending;
        return true;
      } catch (error) {
        if (error instanceof Refusal && error.kind === "credential") throw error;
        failures.push(error);
      }
    }

    // A hotel's portal must not end a monitor that has worked. One that never has should say so now.
    const refusal = failures.find((error) => error instanceof Refusal);
    if (refusal && refusal.kind !== "clone" && !subscriber.hasJoined()) throw refusal;

    const cause = describeError(refusal ?? failures[0]);
    if (cause !== this.#complaint && !signal.aborted) {
      this.log[refusal ? "error" : "warn"](
        { urls: this.#urls() },
        `cannot connect, and will keep trying: ${cause}`,
      );
    }
    this.#complaint = cause;
    return false;
  }

  /** In a cluster, the coordinator that has just been lost is the least likely to answer. */
  #urls(): string[] {
    const told = this.subscriber.directions()?.urls;
    if (!told) return this.joinDetails.urls;
    const urls = [...new Set([...told, ...this.joinDetails.urls])];
    return urls.sort((a, b) => Number(a === this.#lastUrl) - Number(b === this.#lastUrl));
  }

  async #serve(link: Link<ToCoordinator>, url: string, signal: AbortSignal): Promise<void> {
    const { socket } = link;
    // Ticks are counted, so that the coordinator is not blamed while this process is busy.
    let silentMs = 0;
    const silence = setInterval(() => {
      const silenceMs = this.subscriber.directions()?.silenceMs ?? 2.5 * HEARTBEAT_MS;
      if ((silentMs += TICK_MS) > silenceMs) socket.terminate();
    }, TICK_MS);
    const hangUp = (): void => {
      socket.close(1001);
      setTimeout(() => socket.terminate(), SHUTDOWN_GRACE_MS).unref();
    };
    signal.addEventListener("abort", hangUp);
    socket.on("ping", () => (silentMs = 0));

    // A change of rules takes a moment, and what follows it must wait.
    let turn = Promise.resolve();
    socket.on("message", (data: Buffer, isBinary) => {
      silentMs = 0;
      turn = turn
        .then(() =>
          this.#link === link
            ? this.subscriber.received(isBinary ? data : data.toString())
            : undefined,
        )
        .catch((error: unknown) => {
          this.log.error(
            { url },
            `the coordinator sent what cannot be used: ${describeError(error)}`,
          );
          socket.terminate();
        });
    });

    this.#link = link;
    this.#lastUrl = url;
    this.#complaint = undefined;
    this.log.info({ url, monitor: this.joinDetails.name }, "connected");
    this.subscriber.connected((message) => link.send(message));

    const code = await new Promise((resolve) => socket.on("close", resolve));
    this.#link = undefined;
    await turn;
    clearInterval(silence);
    signal.removeEventListener("abort", hangUp);
    this.subscriber.disconnected();
    if (code === REVOKED) throw new Refusal("credential");
    if (!signal.aborted)
      this.log.warn({ url }, "the link to the coordinator is lost; still reading");
  }
}
