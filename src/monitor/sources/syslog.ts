// The source that receives syslog over UDP and TCP, on one port, from listed senders only.
import { type Socket as UdpSocket, createSocket } from "node:dgram";
import { once } from "node:events";
import { type Socket, createServer } from "node:net";
import { type Feed, type Problem, withMoment } from "../../ingest/follow/feed.js";
import { TextStreamReader } from "../../ingest/follow/text-stream-reader.js";
import type { EvidenceSettings } from "../../ingest/format.js";
import { SYSLOG_BACKLOG_BYTES_MAX, SYSLOG_CONNECTIONS_MAX } from "../../limits.js";
import { cannotListen, listen } from "../../platform/listen.js";
import type { Log } from "../../platform/log.js";
import { type Endpoint, formatEndpoint } from "../../platform/setting-types.js";
import { describeError } from "../../platform/system-errors.js";
import type { Source, SourceReader } from "./source.js";
import { Broadcast } from "./stream.js";
import { SyslogFrames, lineOf } from "./syslog-frames.js";
import { readSenders } from "./syslog-senders.js";

/** The system grants less if its own limit is lower. */
const RECEIVE_BUFFER_BYTES = 2 ** 22;

export class SyslogSource implements Source {
  readonly name = "syslog";
  readonly settings: Source["settings"];
  readonly resource: string;

  readonly #broadcast = new Broadcast(
    this.name,
    (since) => this.#problems(since),
    (_, feed) => Promise.resolve(new TextStreamReader(feed)),
  );
  #isListed: (address: string) => boolean;
  readonly #tcp = createServer((socket) => this.#accept(socket));
  #udp: UdpSocket | undefined;
  readonly #connections = new Set<Socket>();
  #batch: Buffer[] = [];
  #refusal: Problem | undefined;
  #loss: { text: string; at: number } | undefined;

  constructor(
    private readonly config: {
      listen: Endpoint;
      from: readonly string[];
      evidence?: EvidenceSettings;
    },
    private readonly log: Log,
  ) {
    this.settings = { format: "syslog", ...config.evidence };
    this.resource = `syslog ${formatEndpoint(config.listen)}`;
    this.#isListed = readSenders(config.from);
    this.#tcp.maxConnections = SYSLOG_CONNECTIONS_MAX;
    this.#tcp.on("drop", () =>
      this.#noteLoss(`over ${SYSLOG_CONNECTIONS_MAX} senders are connected`),
    );
  }

  /** Devices' clocks and zones are often wrong, so a message counts from when it arrives. */
  open(feed: Feed, position: unknown): SourceReader {
    const unstamped = withMoment(feed, (moment) => ({ ...moment, ignoresStamps: true }));
    return this.#broadcast.open(unstamped, position);
  }

  async start(): Promise<void> {
    const endpoint = await listen(this.#tcp, this.config.listen);
    const udp = createSocket(endpoint.host.includes(":") ? "udp6" : "udp4");
    this.#udp = udp;
    udp.on("message", (message, { address }) => {
      if (!this.#admits(address)) return;
      if (this.#broadcast.waitingBytes < SYSLOG_BACKLOG_BYTES_MAX)
        this.#queueDatagram(lineOf(message, address));
      else this.#noteLoss("messages come faster than they are read");
    });
    try {
      await once(udp.bind(endpoint.port, endpoint.host), "listening");
      udp.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
    } catch (error) {
      throw cannotListen(endpoint, error);
    }
    for (const server of [this.#tcp, udp])
      server.on("error", (error) => this.#noteLoss(describeError(error)));
    this.log.info({ syslog: formatEndpoint(endpoint) }, "listening for syslog");
  }

  update(fresh: SyslogSource): void {
    this.#isListed = fresh.#isListed;
    this.#refusal = undefined;
    for (const socket of this.#connections)
      if (!this.#isListed(socket.remoteAddress ?? "")) socket.destroy();
  }

  stop(): void {
    this.#tcp.close();
    this.#udp?.close();
    for (const socket of this.#connections) socket.destroy();
  }

  #problems(since: number): Problem[] {
    const loss =
      this.#loss && this.#loss.at >= since ? [{ text: this.#loss.text, isLoss: true }] : [];
    return this.#refusal ? [this.#refusal, ...loss] : loss;
  }

  #admits(address: string): boolean {
    if (this.#isListed(address)) return true;
    if (!this.#refusal)
      this.log.warn({ address }, "refused syslog from a sender that is not listed");
    this.#refusal ??= {
      text: "syslog: a sender that is not listed has been refused",
      isLoss: false,
    };
    return false;
  }

  #accept(socket: Socket): void {
    if (!this.#admits(socket.remoteAddress ?? "")) {
      socket.destroy();
      return;
    }
    this.#connections.add(socket.setKeepAlive(true));
    this.#readConnection(socket)
      .catch((error: unknown) => this.#noteLoss(describeError(error)))
      .finally(() => this.#connections.delete(socket));
  }

  async #readConnection(socket: Socket): Promise<void> {
    const sender = socket.remoteAddress ?? "";
    const frames = new SyslogFrames();
    for await (const chunk of socket) {
      const lines: Buffer[] = [];
      try {
        for (const message of frames.push(chunk as Buffer)) lines.push(lineOf(message, sender));
      } finally {
        await this.#broadcast.push(Buffer.concat(lines));
      }
    }
    if (frames.heldBytes > 0) this.#noteLoss("a connection ended in the middle of a message");
  }

  /** Datagrams that come in one turn of the event loop are read as one batch. */
  #queueDatagram(line: Buffer): void {
    if (this.#batch.push(line) > 1) return;
    setImmediate(() => {
      void this.#broadcast.push(Buffer.concat(this.#batch));
      this.#batch = [];
    });
  }

  #noteLoss(why: string): void {
    this.#loss = { text: `syslog: ${why}`, at: Date.now() };
  }
}
