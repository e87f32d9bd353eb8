// The API client that commands use. It finds the coordinator through its data folder.
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as pause } from "node:timers/promises";
import { UsageError, WidespreadError } from "../../errors.js";
import { PAGE_ITEMS_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import type { Page } from "../store/store.js";
import { type ApiAddress, readAddress } from "./address-file.js";

/** How long to wait for the coordinator to listen, since a script may have only just started it. */
const STARTUP_WAIT_MS = 3000;
const RETRY_MS = 100;

type Method = "GET" | "POST" | "DELETE";

export class Client {
  constructor(private readonly data: string) {}

  async call<Reply>(method: Method, path: string, body?: object): Promise<Reply> {
    const content = body && JSON.stringify(body);
    return this.#exchange(method, path, () => content, readJson<Reply>);
  }

  /** Posts the bytes that `open` gives, and returns the JSON reply. */
  upload<Reply>(path: string, open: () => Readable): Promise<Reply> {
    return this.#exchange("POST", path, open, readJson<Reply>);
  }

  /** Posts nothing, and gives the reply's bytes to `read`. */
  download(path: string, read: (bytes: Readable) => Promise<void>): Promise<void> {
    return this.#exchange("POST", path, () => undefined, read);
  }

  async #exchange<Reply>(
    method: Method,
    path: string,
    open: () => string | Readable | undefined,
    read: (response: IncomingMessage) => Promise<Reply>,
  ): Promise<Reply> {
    for (let waited = 0; waited <= STARTUP_WAIT_MS; waited += RETRY_MS) {
      const address = readAddress(this.data);
      try {
        if (address) return await read(await send(address, method, path, open()));
      } catch (error) {
        if (error instanceof WidespreadError) throw error;
        if (errorCode(error) !== "ECONNREFUSED")
          throw new WidespreadError(`the coordinator did not answer: ${describeError(error)}`, {
            cause: error,
          });
      }
      await pause(RETRY_MS);
    }
    throw new WidespreadError(
      `no coordinator is running in ${this.data}; ` +
        "start `widespread coordinator`, or give its folder with --data",
    );
  }

  /** Fetches all pages of a list, and returns their items. */
  async list<Item>(path: string, query: Record<string, string> = {}): Promise<Item[]> {
    const pages: Item[][] = [];
    const search = new URLSearchParams({ ...query, limit: String(PAGE_ITEMS_MAX) });
    for (;;) {
      const { items, next } = await this.call<Page<Item>>("GET", `${path}?${search.toString()}`);
      pages.push(items);
      if (next === undefined) return pages.flat();
      search.set("after", next);
    }
  }
}

async function send(
  { url, token }: ApiAddress,
  method: string,
  path: string,
  body: string | Readable | undefined,
): Promise<IncomingMessage> {
  const isStream = typeof body === "object";
  const type = isStream ? "application/octet-stream" : "application/json";
  const headers = { authorization: `Bearer ${token}`, "content-type": type };
  const outgoing = request(`${url}/api/v1${path}`, { method, headers, agent: false });
  if (isStream) body.on("error", (error) => outgoing.destroy(error)).pipe(outgoing);
  else outgoing.end(body);
  const [response] = (await once(outgoing, "response")) as [IncomingMessage];

  const { statusCode = 0 } = response;
  if (statusCode === 200) return response;
  const reply = await readJson<{ error?: string }>(response);
  const message = reply.error ?? `HTTP ${statusCode}`;
  throw [400, 404].includes(statusCode) ? new UsageError(message) : new WidespreadError(message);
}

async function readJson<Reply>(response: IncomingMessage): Promise<Reply> {
  return JSON.parse(await text(response)) as Reply;
}
