// Wraps the connection to NATS. It names and creates the cluster's streams, and retries writes so
// that they survive a JetStream leader election.
import { createHash, randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import {
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  type StreamConfig,
  jetstream,
  jetstreamManager,
} from "@nats-io/jetstream";
import {
  type NatsConnection,
  type NodeConnectionOptions,
  connect,
  credsAuthenticator,
} from "@nats-io/transport-node";
import type { NatsSettings } from "../coordinator/config.js";
import { Unavailable, UsageError } from "../errors.js";
import { readSmallFile } from "../platform/config-file.js";
import { describeError } from "../platform/system-errors.js";

export const NATS_TIMEOUT_MS = 2500;
export const RETRY_MS = 250;

/** How long a write is retried: two leader elections, each of which takes up to ten seconds. */
const WRITE_TIMEOUT_MS = 20_000;

const PING_MS = 2000;
const PART_BYTES_MAX = 2 ** 19;
/** The part of the server's payload limit that is left for headers. */
const HEADROOM_BYTES = 512;

/** JetStream is off for the account, or for the whole server. The client names only the first. */
const NOT_ENABLED_CODES = [JetStreamApiCodes.JetStreamNotEnabledForAccount, 10076];

/** Turns any name into a string that is valid as a subject token, a consumer name or a key. */
export function tokenOf(name: string): string {
  const digest = createHash("sha256").update(name).digest("hex").slice(0, 16);
  return `${name.replace(/[^\w-]/g, "_").slice(0, 40)}-${digest}`;
}

export function hasCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

/** Whether JetStream is off or did not respond, which the client also reports as "not enabled". */
export function isJetStreamAbsent(error: unknown): boolean {
  // The client does not export this error's class.
  if (error instanceof Error && error.name === "JetStreamNotEnabled") return true;
  return NOT_ENABLED_CODES.some((code) => hasCode(error, code));
}

/** Awaits a create-only write. Returns undefined if its subject or key already has a message. */
export async function ignoreConflict<T>(write: Promise<T>): Promise<T | undefined> {
  try {
    return await write;
  } catch (error) {
    // Newer servers use the second code when a competing write is still in progress.
    const codes = [
      JetStreamApiCodes.StreamWrongLastSequence,
      JetStreamApiCodes.StreamWrongLastSequenceUnknown,
    ];
    if (codes.some((code) => hasCode(error, code))) return undefined;
    throw error;
  }
}

/** Builds the client's options. Throws if a setting is invalid or a file cannot be read. */
export function connectionOptionsOf(settings: NatsSettings): NodeConnectionOptions {
  const { servers, credentials, ca, certificate, key } = settings;
  const urls = servers.map((server) => {
    const url = URL.parse(server.includes("://") ? server.trim() : `nats://${server.trim()}`);
    if (url && /^(nats|tls):$/.test(url.protocol) && url.hostname) return url;
    throw new UsageError("a NATS server is given as nats://HOST:PORT or tls://HOST:PORT");
  });
  const [user, pass] = [urls[0].username, urls[0].password].map(decodeURIComponent);
  const read = (path: string | undefined) => (path === undefined ? undefined : readSmallFile(path));
  const isSecure =
    urls.some(({ protocol }) => protocol === "tls:") || (ca ?? certificate) !== undefined;

  return {
    servers: urls.map(({ host }) => host),
    ...(user && (pass ? { user, pass } : { token: user })),
    ...(credentials && {
      authenticator: credsAuthenticator(Buffer.from(readSmallFile(credentials))),
    }),
    ...(isSecure && { tls: { ca: read(ca), cert: read(certificate), key: read(key) } }),
    name: "widespread coordinator",
    timeout: NATS_TIMEOUT_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 2 * RETRY_MS,
    ignoreAuthErrorAbort: true,
    pingInterval: PING_MS,
    maxPingOut: 3,
  };
}

export class Nats {
  readonly client: JetStreamClient;
  /**
   * Set by the health check while this node is cut off. Writes then fail at once with this text.
   */
  cutOffReason: string | undefined;
  /** Set at shutdown, so that a failed write is no longer retried. */
  isClosing = false;

  private constructor(
    readonly connection: NatsConnection,
    readonly manager: JetStreamManager,
    private readonly settings: NatsSettings,
  ) {
    this.client = jetstream(connection, { timeout: NATS_TIMEOUT_MS });
  }

  static async connect(settings: NatsSettings, options: NodeConnectionOptions): Promise<Nats> {
    const connection = await connect(options);
    const manager = await jetstreamManager(connection, {
      timeout: NATS_TIMEOUT_MS,
      checkAPI: false,
    });
    return new Nats(connection, manager, settings);
  }

  /** The replica count for new streams. A standalone server supports only one. */
  get replicas(): number {
    return this.settings.replicas ?? (this.connection.info?.cluster ? 3 : 1);
  }

  /** The most bytes to put in one message. Anything longer is sent in parts. */
  get partBytes(): number {
    return Math.min(
      PART_BYTES_MAX,
      (this.connection.info?.max_payload ?? Infinity) - HEADROOM_BYTES,
    );
  }

  subject(...tokens: string[]): string {
    return [this.settings.name, ...tokens].join(".");
  }

  streamName(kind: string): string {
    return `${this.settings.name}_${kind}`;
  }

  /** Creates a stream if it is missing. An existing one keeps its operator's configuration. */
  async ensureStream(kind: string, config: Partial<StreamConfig> = {}): Promise<void> {
    const name = this.streamName(kind);
    try {
      await this.manager.streams.info(name);
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
      const subjects = [this.subject(kind, ">")];
      await this.manager.streams.add({ name, subjects, num_replicas: this.replicas, ...config });
    }
  }

  /**
   * Appends a message to a stream, and returns its sequence number. With `mustBeFirst`, it writes
   * nothing and returns undefined if the subject already has a message.
   */
  async publish(
    subject: string,
    data: Uint8Array,
    mustBeFirst = false,
  ): Promise<number | undefined> {
    const options = {
      msgID: randomUUID(),
      expect: mustBeFirst ? { lastSubjectSequence: 0 } : undefined,
    };
    const ack = await this.withRetries(() =>
      ignoreConflict(this.client.publish(subject, data, options)),
    );
    return ack?.seq;
  }

  /** Retries until success. Throws `Unavailable` on timeout, at shutdown, or while cut off. */
  async withRetries<T>(attempt: () => Promise<T>): Promise<T> {
    for (const deadline = performance.now() + WRITE_TIMEOUT_MS; ;) {
      if (this.cutOffReason !== undefined) throw new Unavailable(this.cutOffReason);
      try {
        return await attempt();
      } catch (error) {
        if (this.isClosing || performance.now() > deadline)
          throw new Unavailable(`NATS does not take writes: ${describeError(error)}`, {
            cause: error,
          });
      }
      await pause(RETRY_MS);
    }
  }

  /** Returns how many messages a stream holds under one topic. */
  async countOf(kind: string, topic: string): Promise<number> {
    const subject = this.subject(kind, topic);
    const { state } = await this.manager.streams.info(this.streamName(kind), {
      subjects_filter: subject,
    });
    return state.subjects?.[subject] ?? 0;
  }

  /**
   * Deletes one message. Never purge by subject instead: after a crash, nats-server 2.9 replays
   * such a purge on the whole stream.
   */
  async remove(kind: string, seq: number): Promise<void> {
    const { streams } = this.manager;
    const stream = this.streamName(kind);
    try {
      await streams.deleteMessage(stream, seq, false);
    } catch (error) {
      if (!(error instanceof JetStreamApiError)) throw error;

      // Another node may have deleted it first. The server has one code for that and for real
      // failures, so look whether the message is still there.
      const remaining = await streams.getMessage(stream, { seq });
      if (remaining) throw error;
    }
  }
}
