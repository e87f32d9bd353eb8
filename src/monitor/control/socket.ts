// The control socket in a monitor's folder, by which commands reach the running monitor.
//
// It needs no coordinator and no token. Only those who may write the socket can use it, and that is
// the monitor's user and root. A client sends one line of JSON, and gets one JSON text back.
import { once } from "node:events";
import { chmodSync, closeSync, openSync, rmSync } from "node:fs";
import { type Server, type Socket, connect, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import * as z from "zod";
import { UsageError, WidespreadError } from "../../errors.js";
import { CONTROL_CONNECTIONS_MAX, REQUEST_BYTES_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";

const SOCKET_FILE = "monitor.sock";
const VERSION = 1;

/** A Unix socket's path may have about 100 bytes. */
const SOCKET_PATH_BYTES = 100;

/** An action has a minute, and `unban` waits for it. */
const PATIENCE_MS = 90_000;

const controlRequest = z.discriminatedUnion("ask", [
  z.object({ ask: z.enum(["status", "bans", "exemptions"]) }),
  z.object({ ask: z.literal("why"), address: z.string() }),
  z.object({
    ask: z.literal("unban"),
    range: z.string(),
    for: z.string(),
    by: z.string(),
    reason: z.string().optional(),
  }),
  z.object({ ask: z.literal("removeExemption"), range: z.string(), by: z.string() }),
]);
export type ControlRequest = z.infer<typeof controlRequest>;

type Reply = { result: unknown } | { error: string; isUsage: boolean };

export class ControlServer {
  readonly #server: Server;
  readonly #connections = new Set<Socket>();
  #path: SocketPath | undefined;

  constructor(private readonly answer: (request: ControlRequest) => Promise<unknown>) {
    this.#server = createServer({ allowHalfOpen: true }, (socket) => this.#accept(socket));
    this.#server.maxConnections = CONTROL_CONNECTIONS_MAX;
  }

  /** The caller must hold the folder's store, so that any socket there is a dead monitor's. */
  async listen(folder: string): Promise<void> {
    this.#path = socketPathIn(folder);
    const { path } = this.#path;
    rmSync(path, { force: true });

    // `listen` makes the socket at once, so its mode is set before any connection is accepted.
    const listening = once(this.#server.listen(path), "listening");
    if (this.#server.listening) chmodSync(path, 0o600);
    await listening;
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#connections) socket.destroy();
    this.#path?.release();
  }

  #accept(socket: Socket): void {
    this.#connections.add(socket);
    socket.on("close", () => this.#connections.delete(socket));
    socket.on("error", () => socket.destroy());
    socket.setTimeout(PATIENCE_MS, () => socket.destroy());

    const chunks: Buffer[] = [];
    socket.on("data", (chunk: Buffer) => {
      if (socket.bytesRead > REQUEST_BYTES_MAX) socket.destroy();
      else chunks.push(chunk);
    });
    socket.on("end", () => {
      void this.#replyTo(Buffer.concat(chunks).toString()).then((reply) =>
        socket.end(JSON.stringify(reply)),
      );
    });
  }

  async #replyTo(line: string): Promise<Reply> {
    try {
      const content = JSON.parse(line) as { version?: unknown } | null;
      const request = controlRequest.safeParse(content).data;
      if (content?.version !== VERSION || !request)
        throw new WidespreadError("the running monitor is of another release; restart it");
      return { result: await this.answer(request) };
    } catch (error) {
      return { error: describeError(error), isUsage: error instanceof UsageError };
    }
  }
}

/** Asks the monitor that runs in a folder. Returns undefined if none does. */
export async function askMonitor(
  folder: string,
  request: ControlRequest,
): Promise<{ result: unknown } | undefined> {
  const line = `${JSON.stringify({ version: VERSION, ...request })}\n`;
  if (Buffer.byteLength(line) > REQUEST_BYTES_MAX) throw new UsageError("the request is too long");

  let reply: Reply;
  let socketPath: SocketPath | undefined;
  try {
    socketPath = socketPathIn(folder);
    const socket = connect(socketPath.path).end(line);
    socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error("there is no answer")));
    reply = JSON.parse(await text(socket)) as Reply;
  } catch (error) {
    const code = errorCode(error);
    if (code === "ENOENT" || code === "ECONNREFUSED") return undefined;

    const remedy = code === "EACCES" ? "; run this as the monitor's user, or as root" : "";
    const message = `cannot reach the monitor in ${folder}: ${describeError(error)}${remedy}`;
    throw new WidespreadError(message, { cause: error });
  } finally {
    socketPath?.release();
  }

  if ("error" in reply)
    throw reply.isUsage ? new UsageError(reply.error) : new WidespreadError(reply.error);
  return reply;
}

interface SocketPath {
  readonly path: string;
  release(): void;
}

/** A folder whose path is too long for a socket is reached through an open descriptor, on Linux. */
function socketPathIn(folder: string): SocketPath {
  const path = join(folder, SOCKET_FILE);
  if (Buffer.byteLength(path) <= SOCKET_PATH_BYTES) return { path, release: () => undefined };

  const descriptor = openSync(folder, "r");
  return {
    path: `/proc/self/fd/${descriptor}/${SOCKET_FILE}`,
    release: () => closeSync(descriptor),
  };
}
