// Wraps one JetStream work queue. A job is redelivered to another node if the node that has it
// neither finishes it nor keeps it alive.
import { setTimeout as pause } from "node:timers/promises";
import { AckPolicy, type Consumer, JetStreamApiCodes, type JsMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { Unavailable } from "../errors.js";
import { NATS_TIMEOUT_MS, type Nats, RETRY_MS, hasCode } from "./nats.js";

export const WORK_STREAM = "work";

const ACK_WAIT_MS = 7000;
const KEEP_ALIVE_MS = 1000;
const PULL_MS = 2000;

/** One failed pull may only mean that a server has restarted. This many make the node not ready. */
const FAILED_PULLS_MAX = 3;

/**
 * NATS deletes a consumer unused for this long, such as a removed rule's. It is remade on demand.
 */
const UNUSED_MS = 86_400_000;

export interface Job<Content> {
  readonly content: Content;
  /** The job's sequence number in the work stream, which all queues share. */
  readonly seq: number;
  /** How many times the job has been delivered, counting from 1. */
  readonly attempt: number;
}

export interface ServeOptions<Content> {
  /** The most jobs that may be in progress in the whole cluster. */
  readonly clusterMax: number;
  /** The most jobs that this node may have in progress right now. */
  readonly ownMax: () => number;
  /** Does one job. If it rejects, the job returns to the queue. */
  readonly work: (job: Job<Content>) => Promise<void>;
}

export class WorkQueue<Content> {
  readonly #running = new Set<Promise<void>>();

  constructor(
    private readonly nats: Nats,
    private readonly name: string,
  ) {}

  /** Enqueues a job, and returns its sequence number. */
  async add(content: Content): Promise<number> {
    const data = Buffer.from(JSON.stringify({ version: 1, ...content }));
    return (await this.nats.publish(this.nats.subject(WORK_STREAM, this.name), data)) ?? 0;
  }

  /** Whether the job with this sequence number still waits, or is in progress. */
  async has(seq: number): Promise<boolean> {
    const { nats } = this;
    const message = await nats.manager.streams.getMessage(nats.streamName(WORK_STREAM), { seq });
    return message?.subject === nats.subject(WORK_STREAM, this.name);
  }

  /** Takes and runs jobs until the signal aborts. Resolves once the running jobs have ended. */
  async serve(options: ServeOptions<Content>, signal: AbortSignal): Promise<void> {
    const stopped = new Promise<null>((resolve) =>
      signal.addEventListener("abort", () => resolve(null)),
    );
    const { failures } = this.nats;
    const task = `take jobs from the queue ${this.name}`;
    let consumer: Consumer | undefined;
    let failedPulls = 0;
    while (!signal.aborted) {
      if (this.#running.size >= options.ownMax()) {
        await Promise.race([...this.#running, pause(RETRY_MS)]);
        continue;
      }
      try {
        consumer ??= await this.#consumer(options.clusterMax);
        const message = await pull(consumer, signal);
        if (message) this.#run(message, options);
        failedPulls = 0;
        failures.resolve(task);
      } catch (error) {
        if (this.nats.isClosing) break;
        if (++failedPulls < FAILED_PULLS_MAX) failures.report(task, error);
        else failures.reportProblem(task, error);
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
    const attempt = async (): Promise<void> => {
      let content: Content;
      try {
        content = message.json<Content>();
      } catch (error) {
        // The job is dropped, since it would block its queue for ever.
        this.nats.failures.report(`read a job of the queue ${this.name}`, error);
        return;
      }
      await work({ content, seq: message.seq, attempt: message.info.deliveryCount });
    };
    const run = attempt()
      .then(
        () => acknowledge("ack"),
        async (error: unknown) => {
          if (!this.nats.isClosing)
            this.nats.failures.report(`finish a job of the queue ${this.name}`, error);
          await pause(RETRY_MS);
          acknowledge("nak");
        },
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

/** Fetches one job, if there is one. It has its own timeout, as a dead server never answers. */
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
