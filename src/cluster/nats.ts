// The connection to NATS, the streams on it, and writing to those through a change of leader.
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

/** JetStream elects a leader within ten seconds. A write waits through two elections. */
const WRITE_TIMEOUT_MS = 20_000;

const PING_MS = 2000;
const PART_BYTES_MAX = 2 ** 19;
const HEADROOM_BYTES = 512;

/** A name as one token of a subject, a consumer's name or a key. */
export function tokenOf(name: string): string {
  const digest = createHash("sha256").update(name).digest("hex").slice(0, 16);
  return `${name.replace(/[^\w-]/g, "_").slice(0, 40)}-${digest}`;
}

export function hasCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

/** Nothing, if a write that had to be its subject's first was not. */
export async function ignoreConflict<T>(write: Promise<T>): Promise<T | undefined> {
  try {
    return await write;
  } catch (error) {
    // Later servers have a second code, for a rival write that is still under way.
    const codes = [
      JetStreamApiCodes.StreamWrongLastSequence,
      JetStreamApiCodes.StreamWrongLastSequenceUnknown,
    ];
    if (codes.some((code) => hasCode(error, code))) return undefined;
    throw error;
  }
}

/** Throws if a setting is wrong, or one of its files. */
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
  /** Why writes are not even tried, if they are not. */
  cutOffReason: string | undefined;
  /** From then on, a write that fails is not tried again. */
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

  /** A server that stands alone can keep only one copy. */
  get replicas(): number {
    return this.settings.replicas ?? (this.connection.info?.cluster ? 3 : 1);
  }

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

  /** A stream that exists is left as its operator has set it. */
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

  /** Returns its place in the stream; or, if it must be the subject's first and is not, nothing. */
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

  /** Tries until it works, or it is plain that NATS is out. */
  async withRetries<T>(attempt: () => Promise<T>): Promise<T> {
    for (const deadline = performance.now() + WRITE_TIMEOUT_MS; ;) {
      if (this.cutOffReason !== undefined) throw new Unavailable(this.cutOffReason);
      try {
        return await attempt();
      } catch (error) {
        if (this.isClosing || performance.now() > deadline)
          throw new Unavailable(`NATS does not take writes: ${describeError(error)}`);
      }
      await pause(RETRY_MS);
    }
  }

  async countOf(kind: string, topic: string): Promise<number> {
    const subject = this.subject(kind, topic);
    const { state } = await this.manager.streams.info(this.streamName(kind), {
      subjects_filter: subject,
    });
    return state.subjects?.[subject] ?? 0;
  }

  /** Never purge by subject instead: after a crash, nats-server 2.9 replays that on the whole stream. */
  async remove(kind: string, seq: number): Promise<void> {
    try {
      await this.manager.streams.deleteMessage(this.streamName(kind), seq, false);
    } catch (error) {
      // Another node has been quicker.
      if (!(error instanceof JetStreamApiError && /not found|no message/i.test(error.message)))
        throw error;
    }
  }
}
