// Keeps a monitor connected to its coordinator, and dials again when the link is lost.
//
// `Uplink` owns the socket and passes every message to its listener, the daemon. That hands rules,
// secrets and lists to `Membership`, and the messages of rounds to `RoundParticipant`.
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
import type { OutageTracker } from "./outages.js";

const RETRY_MS_MIN = 250;
const RETRY_MS_MAX = 15_000;
const CLUSTER_RETRY_MS_MAX = 4000;
const SHUTDOWN_GRACE_MS = 1000;
const TICK_MS = 1000;

export type Send = (message: Uint8Array | ToCoordinator) => void;

export interface UplinkListener {
  /** The headers with which the monitor describes itself when it dials. */
  headers(): Record<string, string>;
  directions(): Directions | undefined;
  /** Whether a coordinator has ever accepted this join token. */
  hasJoined(): boolean;
  /** `send` writes to this link only, and never to a later one. */
  connected(send: Send): void;
  /** Messages are passed one at a time. If this rejects, the link is closed. */
  received(message: Buffer | string): Promise<void>;
  disconnected(): void;
}

export class Uplink {
  /** By this the coordinator tells a reconnection of this process from a cloned machine. */
  readonly #instance = randomUUID();
  #link: Link<ToCoordinator> | undefined;
  #lastUrl: string | undefined;
  #lastLoggedFailure: string | undefined;
  /** Whether the headers have changed since the last dial. */
  #mustRedial = false;

  constructor(
    private readonly joinDetails: JoinDetails,
    private readonly listener: UplinkListener,
    private readonly outages: OutageTracker,
    private readonly log: Log,
  ) {}

  get isConnected(): boolean {
    return this.#link !== undefined;
  }

  send(message: Uint8Array | ToCoordinator): void {
    this.#link?.send(message);
  }

  /** Replaces the link, so that the coordinator is told the new headers. */
  redial(): void {
    this.#mustRedial = true;
    if (this.#link) closeLink(this.#link);
  }

  /** Runs until the signal. Throws a `Refusal` if trying again would not change it. */
  async run(signal: AbortSignal): Promise<void> {
    for (let wait = RETRY_MS_MIN; !signal.aborted; wait = Math.min(2 * wait, RETRY_MS_MAX)) {
      const started = Date.now();
      const hadLink = await this.#tryEach(signal);
      if (hadLink && (this.#mustRedial || Date.now() - started > RETRY_MS_MAX / 4))
        wait = RETRY_MS_MIN;
      if (this.listener.directions()) wait = Math.min(wait, CLUSTER_RETRY_MS_MAX);
      // The jitter keeps a fleet from coming back all at once.
      await pause(wait * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => undefined);
    }
  }

  /** Tries each URL, and serves the first link until it ends. Returns whether there was one. */
  async #tryEach(signal: AbortSignal): Promise<boolean> {
    const { joinDetails, listener } = this;
    const failures: unknown[] = [];
    for (const url of this.#urls()) {
      if (signal.aborted) return false;
      this.#mustRedial = false;
      const headers = {
        [INSTANCE_HEADER]: this.#instance,
        ...listener.headers(),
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

    // A wrong certificate may be a captive portal's, so a monitor that has worked keeps trying.
    // One that has never joined is probably set up wrongly, and should say so now.
    const refusal = failures.find((error) => error instanceof Refusal);
    if (refusal && refusal.kind !== "clone" && !listener.hasJoined()) throw refusal;

    const cause = describeError(refusal ?? failures[0]);
    if (cause !== this.#lastLoggedFailure && !signal.aborted) {
      this.log[refusal ? "error" : "warn"](
        { urls: this.#urls() },
        `cannot connect, and will keep trying: ${cause}`,
      );
    }
    this.#lastLoggedFailure = cause;
    if (!signal.aborted) this.outages.attemptFailed(cause, Date.now());
    return false;
  }

  /** In a cluster, the coordinator that has just been lost is the least likely to answer. */
  #urls(): string[] {
    const told = this.listener.directions()?.urls;
    if (!told) return this.joinDetails.urls;
    const urls = [...new Set([...told, ...this.joinDetails.urls])];
    return urls.sort((a, b) => Number(a === this.#lastUrl) - Number(b === this.#lastUrl));
  }

  async #serve(link: Link<ToCoordinator>, url: string, signal: AbortSignal): Promise<void> {
    const { socket } = link;
    // Silence is counted in ticks, so that time in which this process is busy does not count.
    let silentMs = 0;
    const isSilent = (): boolean =>
      silentMs > (this.listener.directions()?.silenceMs ?? 2.5 * HEARTBEAT_MS);
    const silence = setInterval(() => {
      silentMs += TICK_MS;
      if (isSilent()) socket.terminate();
    }, TICK_MS);
    const close = (): void => closeLink(link);
    signal.addEventListener("abort", close);
    socket.on("ping", () => (silentMs = 0));

    // Messages are handled in order, since a round must not overtake the rules that it uses.
    let handled = Promise.resolve();
    socket.on("message", (data: Buffer, isBinary) => {
      silentMs = 0;
      handled = handled
        .then(() =>
          this.#link === link
            ? this.listener.received(isBinary ? data : data.toString())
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
    this.#lastLoggedFailure = undefined;
    this.log.info({ url, monitor: this.joinDetails.name }, "connected");
    this.outages.connected(Date.now());
    this.listener.connected((message) => link.send(message));
    if (this.#mustRedial) close();

    const code = await new Promise((resolve) => socket.on("close", resolve));
    this.#link = undefined;
    this.outages.linkLost(Date.now() - (isSilent() ? silentMs : 0));
    await handled;
    clearInterval(silence);
    signal.removeEventListener("abort", close);
    this.listener.disconnected();
    if (code === REVOKED) throw new Refusal("credential");
    if (!signal.aborted && !this.#mustRedial)
      this.log.warn({ url }, "the link to the coordinator is lost; still reading");
  }
}

function closeLink({ socket }: Link<ToCoordinator>): void {
  socket.close(1001);
  setTimeout(() => socket.terminate(), SHUTDOWN_GRACE_MS).unref();
}
