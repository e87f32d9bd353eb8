// The coordinator's end of one monitor's connection. It sends heartbeats, and checks and routes
// incoming messages. A monitor that sends invalid messages, or too many, is disconnected.
import { MessageError } from "../../errors.js";
import type { Health } from "../../fleet/health.js";
import { type ToMonitor, readToCoordinator } from "../../fleet/messages.js";
import { HEALTH_BYTES_MAX, STRAY_MESSAGES_MAX } from "../../limits.js";
import type { Link } from "../../platform/link.js";
import { RpcClient, isRpcMessage } from "../../platform/rpc.js";
import type { Member } from "../store/store.js";
import type { SessionInfo } from "./fleet-connections.js";
import { type LoginList, LoginListReader } from "./login-list-assembler.js";

/** A live monitor answers a ping within this time. */
const PING_TIMEOUT_MS = 2000;

/** What the coordinator learned about a monitor from its request to connect. */
export interface Handshake {
  readonly member: Member;
  /** Identifies the monitor's process, which tells a reconnection from a second machine. */
  readonly instance: string;
  /** The address that the connection comes from. */
  readonly address: string;
  /** That address, and those that the monitor declares as its own. */
  readonly addresses: readonly string[];
  /** Whether the monitor has actions that enforce bans. */
  readonly blocks: boolean;
  /** Whether the monitor takes part in traces. */
  readonly traces: boolean;
  /** Whether the monitor sends log lines when asked. */
  readonly sharesEvidence: boolean;
}

export interface SessionListener {
  /** Takes a round's message. Returns whether a running round expected it. */
  message(message: Uint8Array): boolean;
  left(round: number, reason: string): void;
  healthChanged(health: Health, former: Health | undefined): void;
  loginsChanged(list: LoginList): void;
}

export class Session implements SessionInfo {
  readonly rpc = new RpcClient((message) => this.link.send(message));
  health: Health | undefined;
  lastHeardAt = Date.now();
  /** Why the connection was closed, if the coordinator closed it. */
  closeReason: string | undefined;

  readonly #loginReader = new LoginListReader();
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

  get sharesEvidence(): boolean {
    return this.handshake.sharesEvidence;
  }

  heartbeat(): void {
    this.#unsolicited = 0;
    if (++this.#missedHeartbeats > 2) this.terminate("it has fallen silent");
    else this.link.socket.ping();
  }

  /**
   * Whether a new connection from the process `instance` must be refused. It may replace this
   * session only if it is from the same process, or if this session is dead.
   */
  async belongsToAnotherLiveProcess(instance: string): Promise<boolean> {
    return this.handshake.instance !== instance && (await this.answersPing());
  }

  /** Pings the monitor, and resolves with whether it answered in time. */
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

    if (data.length > HEALTH_BYTES_MAX) throw new MessageError("oversized", "a report is too long");
    const message = readToCoordinator(data.toString());
    // A long list of logins counts as one message, however many parts it has.
    if (message?.type !== "logins" || !this.#loginReader.isWanted(message)) this.countUnsolicited();

    const logins = message?.type === "logins" && this.#loginReader.add(message, data.length);
    if (logins) this.listener.loginsChanged(logins);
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

  /** Counts a message that was not asked for. Too many between two heartbeats end the session. */
  countUnsolicited(): void {
    if (++this.#unsolicited > STRAY_MESSAGES_MAX)
      this.terminate("it sends too much that nobody asked for");
  }
}
