// The server that monitors connect to. It also works out the URLs by which they can reach it and
// the other nodes, for join tokens and for monitors that are already connected.
import { createHash } from "node:crypto";
import { type Server, createServer } from "node:http";
import { Server as SecureServer } from "node:https";
import { isIPv4 } from "node:net";
import { hostname } from "node:os";
import type { JoinDetails } from "../../fleet/join-token.js";
import { MONITORS_MAX, URLS_MAX } from "../../limits.js";
import { ownAddresses } from "../../platform/own-addresses.js";
import { type Endpoint, formatEndpoint } from "../../platform/setting-types.js";
import type { CoordinatorConfig } from "../config.js";
import { type Identity, pinOfIdentity } from "./certificate.js";
import type { SessionManager } from "./session-manager.js";
import type { Session } from "./session.js";

const HANDSHAKE_MS = 20_000;

/** In a cluster, a monitor moves to another node after its own has been silent for this long. */
const FAILOVER_SILENCE_MS = 10_000;

export class MonitorListener {
  readonly server: Server;
  /** Where the server listens. The coordinator sets the real port once it is bound. */
  endpoint: Endpoint;

  /** The URLs of each other node, or undefined outside a cluster. */
  #peerNodes: (readonly string[])[] | undefined;

  /**
   * Without an identity the server speaks plain HTTP, for use behind a proxy that terminates TLS.
   */
  constructor(
    private identity: Identity | undefined,
    private readonly sessionManager: SessionManager,
    private config: CoordinatorConfig,
  ) {
    this.endpoint = config.listen;
    sessionManager.on("arrival", (session) => this.#sendUrls(session));
    this.server = identity
      ? new SecureServer({ ...identity, handshakeTimeout: HANDSHAKE_MS })
      : createServer();
    this.server.maxConnections = 2 * MONITORS_MAX;
    this.server.on("request", (_, response) =>
      response.writeHead(426, { connection: "close" }).end("Monitors connect here.\n"),
    );
    this.server.on(
      "upgrade",
      (request, stream, head) => void sessionManager.handleUpgrade(request, stream, head),
    );
  }

  /** Takes a new certificate and configuration. Open connections are not affected. */
  reconfigure(identity: Identity | undefined, config: CoordinatorConfig): void {
    this.config = config;
    if (identity && this.server instanceof SecureServer) {
      this.identity = identity;
      this.server.setSecureContext(identity);
    }
  }

  ownUrls(): string[] {
    const { identity, config, endpoint } = this;
    const urlOf = (host: string): string =>
      `${identity ? "wss" : "ws"}://${formatEndpoint({ ...endpoint, host })}`;
    return config.url.length > 0 ? config.url : hostsOf(endpoint.host, !!identity).map(urlOf);
  }

  /** Sends the nodes' URLs to connected monitors, whose join tokens lack the nodes added since. */
  setPeerNodes(urls: (readonly string[])[]): void {
    if (!this.#peerNodes) setInterval(() => this.#ping(), FAILOVER_SILENCE_MS / 4).unref();
    this.#peerNodes = urls;
    for (const session of this.sessionManager.sessions.values()) this.#sendUrls(session);
  }

  connectionDetailsFor(monitor: string): Pick<JoinDetails, "urls" | "pin" | "trustsAuthorities"> {
    const pin = this.identity && pinOfIdentity(this.identity);
    return { urls: this.#urlsFor(monitor), pin, trustsAuthorities: this.config.tls !== true };
  }

  /**
   * Lists each node's first URL, then each node's second, and so on, in the monitor's own order.
   */
  #urlsFor(monitor: string): string[] {
    const lists = rankNodesFor(monitor, [this.ownUrls(), ...(this.#peerNodes ?? [])]);
    const longest = Math.max(...lists.map(({ length }) => length));
    const urls = Array.from({ length: longest }, (_, i) =>
      lists.flatMap((list) => list.at(i) ?? []),
    );
    return [...new Set(urls.flat())].slice(0, URLS_MAX);
  }

  #sendUrls({ link, handshake }: Session): void {
    if (this.#peerNodes)
      link.send({
        type: "directions",
        urls: this.#urlsFor(handshake.member.name),
        silenceMs: FAILOVER_SILENCE_MS,
      });
  }

  #ping(): void {
    for (const { link } of this.sessionManager.sessions.values()) link.socket.ping();
  }
}

/**
 * Sorts the nodes in an order that differs for each monitor (rendezvous hashing), which spreads the
 * fleet over them.
 */
export function rankNodesFor(
  monitor: string,
  coordinators: readonly (readonly string[])[],
): (readonly string[])[] {
  const rank = (urls: readonly string[]): string =>
    createHash("sha256").update(`${monitor} ${urls.join()}`).digest("hex");
  const ranks = new Map(coordinators.map((urls) => [urls, parseInt(rank(urls).slice(0, 12), 16)]));
  return coordinators.toSorted((a, b) => (ranks.get(a) ?? 0) - (ranks.get(b) ?? 0));
}

/**
 * Guesses the hosts by which monitors can reach a server that listens on `host`. With a pinned key
 * a wrong guess is harmless, because a monitor sends no credential to a server without that key.
 */
function hostsOf(host: string, isPinned: boolean): string[] {
  if (host !== "0.0.0.0" && host !== "::") return [host];
  const addresses = ownAddresses().filter((address) => isIPv4(address));
  return isPinned ? [hostname(), ...addresses.slice(0, 2), "127.0.0.1"] : [hostname()];
}
