// The stream of server-sent events.
import { LimitError } from "../../errors.js";
import { BACKLOG_BYTES_MAX, SUBSCRIBERS_MAX } from "../../limits.js";
import type { Service } from "./route.js";
import { showFinding, showMonitor, showRound } from "./views.js";

/** Proxies close a connection that is silent for a minute. */
const KEEP_ALIVE_MS = 20_000;

type Outlet = ReadableStreamDefaultController<Uint8Array>;

export class EventStream {
  /** Each with the name of its read-only key. */
  readonly #outlets = new Map<Outlet, string | undefined>();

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
      for (const [outlet, key] of this.#outlets)
        if (role === "reader" && key === name) this.#end(outlet);
    });
    setInterval(() => this.#write(": still here\n\n"), KEEP_ALIVE_MS).unref();
  }

  subscribe(key: string | undefined): ReadableStream<Uint8Array> {
    if (this.#outlets.size >= SUBSCRIBERS_MAX)
      throw new LimitError(`the event stream may have ${SUBSCRIBERS_MAX} readers`);

    let own: Outlet;
    const start = (outlet: Outlet): void => {
      this.#outlets.set((own = outlet), key);
      outlet.enqueue(Buffer.from(": connected\n\n"));
    };
    const room = new ByteLengthQueuingStrategy({ highWaterMark: BACKLOG_BYTES_MAX });
    return new ReadableStream<Uint8Array>(
      { start, cancel: () => void this.#outlets.delete(own) },
      room,
    );
  }

  #publish(make: () => [type: string, item: object][]): void {
    if (this.#outlets.size === 0) return;
    this.#write(
      make()
        .map(([type, item]) => `event: ${type}\ndata: ${JSON.stringify(item)}\n\n`)
        .join(""),
    );
  }

  /** A reader that has fallen far behind is ended, so that it knows that it has a gap. */
  #write(text: string): void {
    const bytes = Buffer.from(text);
    for (const outlet of this.#outlets.keys()) {
      if ((outlet.desiredSize ?? 0) > 0) outlet.enqueue(bytes);
      else this.#end(outlet);
    }
  }

  #end(outlet: Outlet): void {
    this.#outlets.delete(outlet);
    outlet.close();
  }
}
