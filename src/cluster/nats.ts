// Wraps the connection to NATS. It names and creates the cluster's streams, and retries writes so
// that they survive a JetStream leader election.
import { createHash, randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  type StreamConfig,
  jetstream,
  jetstreamManager,
} from "@nats-io/jetstream";
import {
  type Msg,
  type NatsConnection,
  type NodeConnectionOptions,
  connect,
  credsAuthenticator,
} from "@nats-io/transport-node";
import type { NatsSettings } from "../coordinator/config.js";
import { Unavailable, UsageError } from "../errors.js";
import { readSmallFile } from "../platform/config-file.js";
import type { Log } from "../platform/log.js";
import { describeError } from "../platform/system-errors.js";
import { BackgroundFailures } from "./background-failures.js";
import { tlsOptionsOf } from "./nats-tls.js";
import { maxBytesOf } from "./stream-sizes.js";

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

/** The server's codes for a stream that it will not create. The client has no names for them. */
const REPLICAS_NOT_SUPPORTED = 10074;
const MAX_BYTES_REQUIRED = 10113;

const REPLICAS = 3;

export interface StreamLimits {
  readonly replicas: number;
  readonly maxBytes?: number;
}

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
  const { servers, credentials, ca, certificate } = settings;
  const urls = servers.map((server) => {
    const url = URL.parse(server.includes("://") ? server.trim() : `nats://${server.trim()}`);
    if (url && /^(nats|tls):$/.test(url.protocol) && url.hostname) return url;
    throw new UsageError("a NATS server is given as nats://HOST:PORT or tls://HOST:PORT");
  });
  const [user, pass] = [urls[0].username, urls[0].password].map(decodeURIComponent);
  const hosts = urls.map(({ hostname }) => hostname);
  const isSecure =
    urls.some(({ protocol }) => protocol === "tls:") || (ca ?? certificate) !== undefined;

  return {
    servers: urls.map(({ host }) => host),
    ...(user && (pass ? { user, pass } : { token: user })),
    ...(credentials && {
      authenticator: credsAuthenticator(Buffer.from(readSmallFile(credentials))),
    }),
    ...(isSecure && { tls: tlsOptionsOf(settings, hosts) }),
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
  readonly failures: BackgroundFailures;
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
    readonly log: Log,
  ) {
    this.failures = new BackgroundFailures(log);
    this.client = jetstream(connection, { timeout: NATS_TIMEOUT_MS });
  }

  static async connect(
    settings: NatsSettings,
    options: NodeConnectionOptions,
    log: Log,
  ): Promise<Nats> {
    const connection = await connect(options);
    const manager = await jetstreamManager(connection, {
      timeout: NATS_TIMEOUT_MS,
      checkAPI: false,
    });
    return new Nats(connection, manager, settings, log);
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

  async hasStream(name: string): Promise<boolean> {
    try {
      await this.manager.streams.info(name);
      return true;
    } catch (error) {
      if (hasCode(error, JetStreamApiCodes.StreamNotFound)) return false;
      throw error;
    }
  }

  /**
   * Creates a stream if it is missing, and returns whether it was. An existing one keeps its
   * operator's configuration.
   */
  async ensureStream(kind: string, config: Partial<StreamConfig> = {}): Promise<boolean> {
    const name = this.streamName(kind);
    if (await this.hasStream(name)) return false;

    await this.createWithinLimits(kind, ({ replicas, maxBytes }) =>
      this.manager.streams.add({
        name,
        subjects: [this.subject(kind, ">")],
        num_replicas: replicas,
        // A full stream must refuse writes. By default, it would drop its oldest entries.
        ...(maxBytes !== undefined && { max_bytes: maxBytes, discard: DiscardPolicy.New }),
        ...config,
      }),
    );
    return true;
  }

  /**
   * Calls `create` until JetStream accepts the limits. Only its answer tells whether it is
   * clustered, since the server that this node is connected to may be a leaf node.
   */
  async createWithinLimits(
    kind: string,
    create: (limits: StreamLimits) => Promise<unknown>,
  ): Promise<void> {
    let replicas = this.settings.replicas ?? REPLICAS;
    let maxBytes: number | undefined;
    for (;;) {
      try {
        await create({ replicas, maxBytes });
        return;
      } catch (error) {
        const mayUseOne = this.settings.replicas === undefined && replicas > 1;
        if (hasCode(error, REPLICAS_NOT_SUPPORTED) && mayUseOne) {
          replicas = 1;
          maxBytes = undefined;
        } else if (hasCode(error, MAX_BYTES_REQUIRED) && maxBytes === undefined) {
          maxBytes = maxBytesOf(kind, replicas, await this.manager.getAccountInfo());
        } else {
          throw error;
        }
      }
    }
  }

  /** Handles a subject's messages. If the server ends the subscription, it is made anew. */
  subscribe(what: string, subject: string, handle: (message: Msg) => void): void {
    const { connection, failures } = this;
    const task = `subscribe to ${what}`;
    if (connection.isClosed()) return;

    const subscription = connection.subscribe(subject, {
      callback: (error, message) => {
        if (error) {
          failures.reportProblem(task, error);
          subscription.unsubscribe();
          setTimeout(() => this.subscribe(what, subject, handle), PING_MS).unref();
          return;
        }
        try {
          handle(message);
        } catch (failure) {
          failures.report(`handle one of the ${what}`, failure);
        }
      },
    });
    setTimeout(() => {
      if (!subscription.isClosed()) failures.resolve(task);
    }, PING_MS).unref();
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
