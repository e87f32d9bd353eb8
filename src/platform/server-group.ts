// Keeps track of a coordinator's servers and their connections, so that all can be closed at
// shutdown.
import type { Server } from "node:http";
import type { Socket } from "node:net";
import { listen } from "./listen.js";
import type { Log } from "./log.js";
import type { Endpoint } from "./setting-types.js";

const SHUTDOWN_GRACE_MS = 1000;

export class ServerGroup {
  readonly #servers: Server[] = [];
  readonly #connections = new Set<Socket>();

  constructor(private readonly log: Log) {}

  /** Starts a server listening, and returns the bound endpoint. */
  async serve(server: Server, endpoint: Endpoint): Promise<Endpoint> {
    const bound = await listen(server, endpoint);
    this.#servers.push(server);
    server.on("error", (error) =>
      this.log.error({}, `cannot accept a connection: ${error.message}`),
    );
    server.on("connection", (socket: Socket) => {
      this.#connections.add(socket);
      socket.on("close", () => this.#connections.delete(socket));
    });
    return bound;
  }

  stopListening(): void {
    for (const server of this.#servers) server.close();
  }

  /** Closes HTTP connections now, and all others, such as WebSockets, after a grace period. */
  closeConnections(): void {
    for (const server of this.#servers) server.closeAllConnections();
    setTimeout(
      () => this.#connections.forEach((socket) => socket.destroy()),
      SHUTDOWN_GRACE_MS,
    ).unref();
  }
}
