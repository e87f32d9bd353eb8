// This folder manages the monitors' connections. `MonitorListener` accepts a connection and passes
// its WebSocket upgrade to `SessionManager`, which checks the credential against `MemberRegistry`
// and keeps one `Session` for each connected monitor.
//
// The rest of the coordinator uses the manager through two interfaces: `RoundTransport` to exchange
// a round's messages, and `FleetConnections` to see who is connected and to make remote calls.
import { EventEmitter } from "node:events";
import { type IncomingMessage, STATUS_CODES } from "node:http";
import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import { WebSocketServer } from "ws";
import { WidespreadError } from "../../errors.js";
import { stateOf } from "../../fleet/health.js";
import {
  ADDRESSES_HEADER,
  BLOCKS_HEADER,
  EPOCH_HEADER,
  EVIDENCE_HEADER,
  HEARTBEAT_MS,
  INSTANCE_HEADER,
  REVOKED,
  SUBPROTOCOL,
  TRACES_HEADER,
  type ToMonitor,
} from "../../fleet/messages.js";
import { type MonitorRule, type RuleOnWire, toWire } from "../../fleet/rule.js";
import { OWN_ADDRESSES_MAX } from "../../limits.js";
import { Link, SOCKET_OPTIONS } from "../../platform/link.js";
import type { Log } from "../../platform/log.js";
import { roundOf } from "../../protocol/frames.js";
import type { Member } from "../store/store.js";
import type { Clone, FleetConnections } from "./fleet-connections.js";
import type { LoginList } from "./login-list-assembler.js";
import type { MemberRegistry } from "./member-registry.js";
import { NOT_CONNECTED, type RoundListener, type RoundTransport } from "./round-transport.js";
import { type Handshake, Session } from "./session.js";

const SHUTDOWN_GRACE_MS = 1000;

/** Anyone can try to connect, so refusals are logged at most once in this time. */
const REFUSAL_LOG_MS = 1000;

/** The checks that a cluster adds before a monitor is admitted. A lone coordinator passes both. */
export interface AdmissionCheck {
  /** Whether this node is in touch with its cluster, and so may admit monitors. */
  isOpen(): boolean;
  /**
   * Closes the monitor's session at another node, if there is one. Resolves with false, and leaves
   * the session open, if it belongs to a different process that is still alive.
   */
  closeRemoteSession(monitor: string, instance: string): Promise<boolean>;
}

export class SessionManager
  extends EventEmitter<{
    /** A monitor has connected or disconnected, has a clone, or has a new state of health. */
    change: [monitor: string];
    /** A session has been opened. */
    arrival: [Session];
    /** A monitor has sent a health report in which only the counters differ. */
    report: [monitor: string];
    /** A monitor has sent its whole list of logins. */
    logins: [monitor: string, LoginList];
    /** A connection has been refused. */
    refusal: [];
  }>
  implements RoundTransport, FleetConnections
{
  readonly sessions = new Map<string, Session>();
  readonly clones = new Map<string, Clone>();
  /** When each disconnected monitor was last heard from. */
  readonly departures = new Map<string, number>();

  isClosed = false;
  admission: AdmissionCheck = {
    isOpen: () => true,
    closeRemoteSession: () => Promise.resolve(true),
  };

  readonly #webSocketServer = new WebSocketServer({
    ...SOCKET_OPTIONS,
    noServer: true,
    clientTracking: false,
    handleProtocols: () => SUBPROTOCOL,
  });
  readonly #roundListeners = new Map<number, RoundListener>();
  readonly #heartbeatTimer = setInterval(
    () => this.sessions.forEach((session) => session.heartbeat()),
    HEARTBEAT_MS,
  );
  #rules: RuleOnWire[] = [];
  #refusalLoggedAt = 0;

  constructor(
    private readonly members: MemberRegistry,
    private readonly log: Log,
  ) {
    super();
    members.on("revoked", (member) => this.#closeRevoked(member));
    members.on("secret", () => this.sessions.forEach((session) => this.#shareSecret(session)));
  }

  setRules(rules: readonly MonitorRule[]): void {
    this.#rules = rules.map((rule) => toWire(rule));
    for (const { link } of this.sessions.values()) link.send({ type: "rules", rules: this.#rules });
  }

  isConnected(monitor: string): boolean {
    return this.sessions.has(monitor);
  }

  send(monitor: string, message: Uint8Array | ToMonitor): void {
    this.sessions.get(monitor)?.link.send(message);
  }

  async call(monitor: string, question: Buffer, patienceMs: number): Promise<Buffer> {
    const session = this.sessions.get(monitor);
    if (!session) throw NOT_CONNECTED;
    if (!session.traces && !session.sharesEvidence)
      throw new WidespreadError("it does not run with --trace");
    return session.rpc.call(question, patienceMs);
  }

  listen(round: number, listener: RoundListener): () => void {
    this.#roundListeners.set(round, listener);
    return () => this.#roundListeners.delete(round);
  }

  lastSeen(): Map<string, number> {
    const connected = [...this.sessions].map(
      ([name, session]) => [name, session.lastHeardAt] as const,
    );
    return new Map([...this.departures, ...connected]);
  }

  /**
   * Handles a monitor's request for a WebSocket: opens a session, or refuses with an HTTP status.
   */
  async handleUpgrade(request: IncomingMessage, stream: Duplex, head: Buffer): Promise<void> {
    stream.on("error", () => stream.destroy());
    const address = request.socket.remoteAddress ?? "";
    const name = await this.#checkRequest(request, stream, address);
    if (name === undefined) return;

    // A monitor may have only one session, or it could count twice towards the threshold.
    const instance = String(request.headers[INSTANCE_HEADER] ?? Math.random());
    const existing = this.sessions.get(name);
    const isTaken = existing
      ? await existing.belongsToAnotherLiveProcess(instance)
      : !(await this.admission.closeRemoteSession(name, instance));
    const current = this.sessions.get(name);
    const wasTakenMeanwhile = current !== undefined && current !== existing;
    if (isTaken || wasTakenMeanwhile) {
      this.#refuseClone(stream, name, address);
      return;
    }

    // During the wait, the monitor may have been revoked or this coordinator stopped.
    const member = this.#authenticate(request);
    if (!member || this.isClosed) {
      this.#refuse(stream, 503, { address }, "it came too late");
      return;
    }

    const handshake = { member, instance, address, ...readDeclarations(request, address) };
    const secretEpoch = Number(request.headers[EPOCH_HEADER]);
    this.#webSocketServer.handleUpgrade(request, stream, head, (webSocket) => {
      if (existing) this.#closeSession(existing, 1000, "it has connected again");
      this.#admit(new Link(webSocket, stream), handshake, secretEpoch);
    });
  }

  /** Closes a monitor's session in a way that makes it reconnect. */
  disconnect(monitor: string, reason: string): void {
    const session = this.sessions.get(monitor);
    if (session) this.#closeSession(session, 1001, reason);
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.#heartbeatTimer);
    for (const session of this.sessions.values())
      this.#closeSession(session, 1001, "the coordinator is stopping");
  }

  /** Returns the monitor's name if its credential and version are good, and refuses it otherwise. */
  async #checkRequest(
    request: IncomingMessage,
    stream: Duplex,
    address: string,
  ): Promise<string | undefined> {
    // A monitor that gets 401 never tries again, so the registry must be up to date before that.
    const canDecide = this.#authenticate(request) !== undefined || (await this.#confirmMembers());
    if (!canDecide || !this.admission.isOpen()) {
      this.#refuse(stream, 503, { address }, "this node is out of touch with its cluster");
      return undefined;
    }

    const name = this.#authenticate(request)?.name;
    if (name === undefined) {
      this.#refuse(stream, 401, { address }, "its credential is unknown or revoked");
      return undefined;
    }

    if (!offersSubprotocol(request)) {
      this.#refuse(stream, 426, { address, monitor: name }, "it speaks another version");
      return undefined;
    }
    return name;
  }

  #authenticate({ headers }: IncomingMessage): Member | undefined {
    const credential = headers.authorization?.replace(/^Bearer /, "") ?? "";
    return this.members.authenticate("monitor", credential);
  }

  /** Returns whether the registry is certainly up to date. */
  async #confirmMembers(): Promise<boolean> {
    try {
      await this.members.confirm();
      return true;
    } catch {
      return false;
    }
  }

  #admit(link: Link<ToMonitor>, handshake: Handshake, secretEpoch: number): void {
    const { name } = handshake.member;
    const session = new Session(link, handshake, {
      message: (message) =>
        this.#roundListeners.get(roundOf(message))?.receive(name, message) ?? false,
      left: (round, reason) => this.#roundListeners.get(round)?.leave(name, reason),
      loginsChanged: (list) => this.emit("logins", name, list),
      healthChanged: (health, former) => {
        const { problems } = health;
        const areNew = problems.length > 0 && String(problems) !== String(former?.problems);
        if (areNew) this.log.warn({ monitor: name, problems }, "a monitor has problems");
        if (!former || stateOf(health) !== stateOf(former)) this.emit("change", name);
        else this.emit("report", name);
      },
    });
    link.socket.on("close", () =>
      this.#removeSession(session, session.closeReason ?? "its link was lost"),
    );

    this.sessions.set(name, session);
    this.emit("arrival", session);
    if (secretEpoch !== this.members.secret.epoch) this.#shareSecret(session);
    link.send({ type: "rules", rules: this.#rules });
    this.log.info({ monitor: name, address: handshake.address }, "a monitor has connected");
    this.emit("change", name);
  }

  #shareSecret({ handshake, link }: Session): void {
    if (!handshake.member.isPrivate) link.send({ type: "secret", secret: this.members.secret });
  }

  #closeRevoked({ role, name }: Member): void {
    if (role !== "monitor") return;
    const session = this.sessions.get(name);
    if (session) this.#closeSession(session, REVOKED, "it has been revoked");
    this.clones.delete(name);
    this.departures.delete(name);
  }

  #closeSession(session: Session, code: number, reason: string): void {
    session.closeReason = reason;
    this.#removeSession(session, reason);
    session.link.socket.close(code);
    setTimeout(() => session.terminate(reason), SHUTDOWN_GRACE_MS).unref();
  }

  #removeSession(session: Session, reason: string): void {
    const { name } = session.handshake.member;
    if (this.sessions.get(name) !== session) return;

    this.sessions.delete(name);
    this.departures.set(name, session.lastHeardAt);
    for (const round of this.#roundListeners.values()) round.leave(name, reason);
    if (!this.isClosed) this.log.warn({ monitor: name, reason }, "a monitor has disconnected");
    this.emit("change", name);
  }

  #refuseClone(stream: Duplex, monitor: string, address: string): void {
    this.clones.set(monitor, { address, at: Date.now() });
    this.emit("change", monitor);
    this.#refuse(
      stream,
      409,
      { address, monitor },
      "another machine is connected with its credential",
    );
  }

  #refuse(stream: Duplex, status: number, details: object, why: string): void {
    const head = [
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
      "Connection: close",
      "Content-Length: 0",
    ];
    stream.end(`${head.join("\r\n")}\r\n\r\n`, () => stream.destroy());
    this.emit("refusal");
    if (Date.now() - this.#refusalLoggedAt < REFUSAL_LOG_MS) return;
    this.#refusalLoggedAt = Date.now();
    this.log.error(details, `refused a monitor: ${why}`);
  }
}

function offersSubprotocol({ headers }: IncomingMessage): boolean {
  const offers = headers["sec-websocket-protocol"]?.split(",") ?? [];
  return offers.some((offer) => offer.trim() === SUBPROTOCOL);
}

/** Reads what a monitor says about itself in the headers of its request. */
function readDeclarations(
  { headers }: IncomingMessage,
  remoteAddress: string,
): Pick<Handshake, "addresses" | "blocks" | "traces" | "sharesEvidence"> {
  const declared = String(headers[ADDRESSES_HEADER] ?? "").split(",", OWN_ADDRESSES_MAX);
  return {
    addresses: [remoteAddress, ...declared].filter((address) => isIP(address) !== 0),
    blocks: headers[BLOCKS_HEADER] === "true",
    traces: headers[TRACES_HEADER] === "true",
    sharesEvidence: headers[EVIDENCE_HEADER] === "true",
  };
}
