// The coordinator's end of one monitor's link. Nothing that comes on it is trusted.
import { MessageError } from "../../errors.js";
import { type Health, type ToMonitor, readToCoordinator } from "../../fleet/messages.js";
import { HEALTH_BYTES_MAX, STRAY_MESSAGES_MAX } from "../../limits.js";
import type { Link } from "../../platform/link.js";
import { RpcClient, isRpcMessage } from "../../platform/rpc.js";
import type { Member } from "../store/store.js";
import type { SessionInfo } from "./fleet-connections.js";

/** A monitor that is there answers a ping within this time. */
const PING_TIMEOUT_MS = 2000;

export interface Handshake {
  readonly member: Member;
  readonly instance: string;
  /** Where it comes from; and that together with those which it calls its own. */
  readonly address: string;
  readonly addresses: readonly string[];
  /** Whether it has actions. */
  readonly blocks: boolean;
  /** Whether it takes part in traces. */
  readonly traces: boolean;
}

export interface SessionListener {
  /** Returns whether a round had any use for it. */
  message(message: Uint8Array): boolean;
  left(round: number, reason: string): void;
  healthChanged(health: Health, former: Health | undefined): void;
}

export class Session implements SessionInfo {
  readonly rpc = new RpcClient((message) => this.link.send(message));
  health: Health | undefined;
  lastHeardAt = Date.now();
  /** Why the link was cut, if the coordinator did that. */
  closeReason: string | undefined;

  #unsolicited = 0;
  #missedHeartbeats = 0;

  constructor(
    readonly link: Link<ToMonitor>,
    readonly handshake: Handshake,
    private readonly listener: SessionListener,
  ) {
    const { socket } = link;
    socket.on("error", (error) => this.terminate(error.message));
    socket.on("close", () => this.rpc.abandon());
    socket.on("ping", () => this.countUnsolicited());
    socket.on("pong", () => this.#markHeard());
    socket.on("message", (data: Buffer, isBinary) => {
      try {
        if (this.closeReason === undefined) this.#receive(data, isBinary);
      } catch (error) {
        if (!(error instanceof MessageError)) throw error;
        this.terminate(error.message);
      }
    });
  }

  get address(): string {
    return this.handshake.address;
  }

  get traces(): boolean {
    return this.handshake.traces;
  }

  heartbeat(): void {
    this.#unsolicited = 0;
    if (++this.#missedHeartbeats > 2) this.terminate("it has fallen silent");
    else this.link.socket.ping();
  }

  /** A link gives way only to its own process, or if it is dead. */
  async belongsToAnotherLiveProcess(instance: string): Promise<boolean> {
    return this.handshake.instance !== instance && (await this.answersPing());
  }

  /** Whether the monitor is still at the other end. */
  answersPing(): Promise<boolean> {
    const { socket } = this.link;
    return new Promise((resolve) => {
      const settle = (isThere: boolean) => () => {
        clearTimeout(timer);
        socket.off("pong", yes).off("close", no);
        resolve(isThere);
      };
      const [yes, no] = [settle(true), settle(false)];
      const timer = setTimeout(no, PING_TIMEOUT_MS);
      socket.on("pong", yes).on("close", no).ping();
    });
  }

  terminate(fault: string): void {
    this.closeReason ??= fault;
    this.link.socket.terminate();
  }

  #receive(data: Buffer, isBinary: boolean): void {
    this.#markHeard();
    if (isBinary) {
      const wasExpected = isRpcMessage(data) ? this.rpc.receive(data) : this.listener.message(data);
      if (!wasExpected) this.countUnsolicited();
      return;
    }

    this.countUnsolicited();
    if (data.length > HEALTH_BYTES_MAX) throw new MessageError("oversized", "a report is too long");
    const message = readToCoordinator(data.toString());
    if (message?.type === "leave") this.listener.left(message.round, message.reason);
    if (message?.type !== "health") return;

    const former = this.health;
    this.health = message.health;
    this.listener.healthChanged(message.health, former);
  }

  #markHeard(): void {
    this.lastHeardAt = Date.now();
    this.#missedHeartbeats = 0;
  }

  countUnsolicited(): void {
    if (++this.#unsolicited > STRAY_MESSAGES_MAX)
      this.terminate("it sends too much that nobody asked for");
  }
}
