// One of JetStream's work queues. A job that its node neither finishes nor keeps alive goes to another.
import { setTimeout as pause } from "node:timers/promises";
import { AckPolicy, type Consumer, JetStreamApiCodes, type JsMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { Unavailable } from "../errors.js";
import { NATS_TIMEOUT_MS, type Nats, RETRY_MS, hasCode } from "./nats.js";

export const WORK_STREAM = "work";

const ACK_WAIT_MS = 7000;
const KEEP_ALIVE_MS = 1000;
const PULL_MS = 2000;

/** The queue of a rule that is gone is removed after this long, and made again if it is needed. */
const UNUSED_MS = 86_400_000;

export interface Job<Content> {
  readonly content: Content;
  /** Its place in the stream of all jobs. */
  readonly seq: number;
  /** From 1. */
  readonly attempt: number;
}

export interface ServeOptions<Content> {
  /** How many of the jobs may be with nodes at one time, and how many with this one. */
  readonly clusterMax: number;
  readonly ownMax: () => number;
  /** If it rejects, the job goes back. */
  readonly work: (job: Job<Content>) => Promise<void>;
}

export class WorkQueue<Content> {
  readonly #running = new Set<Promise<void>>();

  constructor(
    private readonly nats: Nats,
    private readonly name: string,
  ) {}

  /** Returns the job's place. */
  async add(content: Content): Promise<number> {
    const data = Buffer.from(JSON.stringify({ version: 1, ...content }));
    return (await this.nats.publish(this.nats.subject(WORK_STREAM, this.name), data)) ?? 0;
  }

  /** Takes jobs until the signal, and resolves once those have ended. */
  async serve(options: ServeOptions<Content>, signal: AbortSignal): Promise<void> {
    const stopped = new Promise<null>((resolve) =>
      signal.addEventListener("abort", () => resolve(null)),
    );
    let consumer: Consumer | undefined;
    while (!signal.aborted) {
      if (this.#running.size >= options.ownMax()) {
        await Promise.race([...this.#running, pause(RETRY_MS)]);
        continue;
      }
      try {
        consumer ??= await this.#consumer(options.clusterMax);
        const message = await pull(consumer, signal);
        if (message) this.#run(message, options);
      } catch {
        consumer = undefined;
        await Promise.race([pause(RETRY_MS), stopped]);
      }
    }
    await Promise.all(this.#running);
  }

  #run(message: JsMsg, { work }: ServeOptions<Content>): void {
    const acknowledge = (how: "working" | "ack" | "nak"): void => {
      if (!this.nats.connection.isClosed()) message[how]();
    };
    const timer = setInterval(() => acknowledge("working"), KEEP_ALIVE_MS);
    const job = {
      content: message.json<Content>(),
      seq: message.seq,
      attempt: message.info.deliveryCount,
    };
    const run = work(job)
      .then(
        () => acknowledge("ack"),
        () => pause(RETRY_MS).then(() => acknowledge("nak")),
      )
      .finally(() => {
        clearInterval(timer);
        this.#running.delete(run);
      });
    this.#running.add(run);
  }

  async #consumer(clusterMax: number): Promise<Consumer> {
    const { client, manager } = this.nats;
    const stream = this.nats.streamName(WORK_STREAM);
    try {
      return await client.consumers.get(stream, this.name);
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.ConsumerNotFound)) throw error;
      const info = await manager.consumers.add(stream, {
        durable_name: this.name,
        filter_subject: this.nats.subject(WORK_STREAM, this.name),
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(ACK_WAIT_MS),
        max_ack_pending: clusterMax,
        inactive_threshold: nanos(UNUSED_MS),
      });
      return client.consumers.getConsumerFromInfo(info);
    }
  }
}

/** A request to a server that dies is never answered. */
async function pull(consumer: Consumer, signal: AbortSignal): Promise<JsMsg | undefined> {
  const messages = await consumer.fetch({ max_messages: 1, expires: PULL_MS });
  const stop = (): void => messages.stop();
  const timer = setTimeout(
    () => messages.stop(new Unavailable("there is no answer")),
    PULL_MS + NATS_TIMEOUT_MS,
  );
  signal.addEventListener("abort", stop);
  try {
    for await (const message of messages) return message;
    return undefined;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", stop);
  }
}
