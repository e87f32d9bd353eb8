// A coordinator's listening sockets, and all that have come in on them.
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

  /** Returns where it listens. */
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

  closeConnections(): void {
    for (const server of this.#servers) server.closeAllConnections();
    setTimeout(
      () => this.#connections.forEach((socket) => socket.destroy()),
      SHUTDOWN_GRACE_MS,
    ).unref();
  }
}
