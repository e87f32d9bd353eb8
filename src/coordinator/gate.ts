// The server that monitors dial, and the directions to it that go into join tokens.
import { type Server, createServer } from "node:http";
import { Server as SecureServer } from "node:https";
import { isIPv4 } from "node:net";
import { hostname } from "node:os";
import { MONITORS_MAX } from "../limits.js";
import { ownAddresses } from "../link/bans.js";
import type { Invitation } from "../link/join-token.js";
import { type Endpoint, spellEndpoint } from "../link/setting-types.js";
import { type Identity, pinOfIdentity } from "./certificate.js";
import type { CoordinatorConfig } from "./config.js";
import type { Switchboard } from "./switchboard.js";

const HANDSHAKE_MS = 20_000;

export class Gate {
  readonly server: Server;

  /** Without an identity it is plain, for use behind a proxy that ends TLS. */
  constructor(
    private identity: Identity | undefined,
    switchboard: Switchboard,
  ) {
    this.server = identity
      ? new SecureServer({ ...identity, handshakeTimeout: HANDSHAKE_MS })
      : createServer();
    this.server.maxConnections = 2 * MONITORS_MAX;
    this.server.on("request", (_, response) =>
      response.writeHead(426, { connection: "close" }).end("Monitors connect here.\n"),
    );
    this.server.on(
      "upgrade",
      (request, stream, head) => void switchboard.answer(request, stream, head),
    );
  }

  /** Links that are open stay so. */
  renew(identity: Identity | undefined): void {
    if (identity && this.server instanceof SecureServer)
      this.server.setSecureContext((this.identity = identity));
  }

  directions(
    { url, tls }: CoordinatorConfig,
    bound: Endpoint,
  ): Pick<Invitation, "urls" | "pin" | "trustsAuthorities"> {
    const pin = this.identity && pinOfIdentity(this.identity);
    const urlOf = (host: string): string =>
      `${pin ? "wss" : "ws"}://${spellEndpoint({ ...bound, host })}`;
    return {
      urls: url.length > 0 ? url : hostsOf(bound.host, !!pin).map(urlOf),
      pin,
      trustsAuthorities: tls !== true,
    };
  }
}

/** With a pin, a wrong guess is harmless: no credential goes to a server that lacks the key. */
function hostsOf(host: string, isPinned: boolean): string[] {
  if (host !== "0.0.0.0" && host !== "::") return [host];
  const addresses = ownAddresses().filter((address) => isIPv4(address));
  return isPinned ? [hostname(), ...addresses.slice(0, 2), "127.0.0.1"] : [hostname()];
}
