// Sends rounds, findings and changes of monitors to API clients as server-sent events.
import { LimitError } from "../../errors.js";
import { BACKLOG_BYTES_MAX, SUBSCRIBERS_MAX } from "../../limits.js";
import type { Service } from "./route.js";
import { showFinding, showMonitor, showRound } from "./views.js";

/** Proxies close a connection that is silent for a minute. */
const KEEP_ALIVE_MS = 20_000;

type Subscriber = ReadableStreamDefaultController<Uint8Array>;

export class EventStream {
  /** Each subscriber with the name of its read-only key, or undefined for the administrator. */
  readonly #subscribers = new Map<Subscriber, string | undefined>();

  constructor({ store, connections, members, banService }: Service) {
    store.events.on("round", (round) => this.#publish(() => [["round", showRound(round)]]));
    store.events.on("changes", (findings) =>
      this.#publish(() =>
        findings.map((one) => [
          one.clearedAt === undefined ? "found" : "cleared",
          showFinding(one, banService),
        ]),
      ),
    );
    connections.on("change", (name) => {
      const member = members.named("monitor", name);
      if (member) this.#publish(() => [["monitor", showMonitor(member, connections)]]);
    });
    members.on("revoked", ({ role, name }) => {
      for (const [subscriber, key] of this.#subscribers)
        if (role === "reader" && key === name) this.#disconnect(subscriber);
    });
    setInterval(() => this.#broadcast(": still here\n\n"), KEEP_ALIVE_MS).unref();
  }

  subscribe(key: string | undefined): ReadableStream<Uint8Array> {
    if (this.#subscribers.size >= SUBSCRIBERS_MAX)
      throw new LimitError(`the event stream may have ${SUBSCRIBERS_MAX} readers`);

    let own: Subscriber;
    const start = (subscriber: Subscriber): void => {
      own = subscriber;
      this.#subscribers.set(subscriber, key);
      subscriber.enqueue(Buffer.from(": connected\n\n"));
    };
    const room = new ByteLengthQueuingStrategy({ highWaterMark: BACKLOG_BYTES_MAX });
    return new ReadableStream<Uint8Array>(
      { start, cancel: () => void this.#subscribers.delete(own) },
      room,
    );
  }

  #publish(make: () => [type: string, item: object][]): void {
    if (this.#subscribers.size === 0) return;
    this.#broadcast(
      make()
        .map(([type, item]) => `event: ${type}\ndata: ${JSON.stringify(item)}\n\n`)
        .join(""),
    );
  }

  /** A subscriber that has fallen far behind is disconnected, so it cannot miss events unawares. */
  #broadcast(text: string): void {
    const bytes = Buffer.from(text);
    for (const subscriber of this.#subscribers.keys()) {
      if ((subscriber.desiredSize ?? 0) > 0) subscriber.enqueue(bytes);
      else this.#disconnect(subscriber);
    }
  }

  #disconnect(subscriber: Subscriber): void {
    this.#subscribers.delete(subscriber);
    subscriber.close();
  }
}
