// Recognises the peers of a web server that forward for many clients.
//
// The only sign is X-Forwarded-For, which any client can send. docs/evidence.md has the trade-off.
import { FORWARDING_PEERS_MAX } from "../../../limits.js";
import { RecentMap, detached } from "../../readers/recent-map.js";
import { isPublic, withoutPort } from "../access-layout.js";
import { type Request, UNAUTHORIZED } from "./request.js";

/** One client may have two addresses, one for each version of IP. */
const CLIENTS_OF_A_PROXY = 3;

/** With brackets and a port. */
const ADDRESS_LENGTH_MAX = 64;

/** A log may have the address of an upstream server where others have X-Forwarded-For. */
const UPSTREAM = /^([\d.]+|\[.*\]):(80|443|8000|8080|8443)$/;

export class ProxyDetector {
  /** They are kept apart from the other peers, so that a flood of those displaces none of them. */
  readonly #proxies = new RecentMap<true>(FORWARDING_PEERS_MAX);
  /** A peer's clients so far, or `direct` if it has shown itself to be a client. */
  readonly #others = new RecentMap<string[] | "direct">(FORWARDING_PEERS_MAX);
  hasFoundAny = false;

  isProxy(peer: string): boolean {
    return this.hasFoundAny && this.#proxies.get(peer) === true;
  }

  /** Returns whether this request has shown its peer to be a proxy for the first time. */
  add({ peer, forwarded, user, status }: Omit<Request, "details">): boolean {
    if (this.isProxy(peer)) {
      this.#proxies.set(peer, true);
      return false;
    }
    if (peer.length > ADDRESS_LENGTH_MAX) return false;

    // A proxy's own requests are health checks, and those try no passwords.
    const hops = forwarded.split(/[\s,"]+/).filter((hop) => hop !== "" && hop !== "-");
    const isGuess = hops.length === 0 && status === UNAUTHORIZED && user !== "";
    const clients = this.#others.get(peer) ?? [];
    if (isGuess || clients === "direct") {
      this.#others.set(peer, "direct");
      return false;
    }

    const client = clientIn(hops, peer);
    if (client === undefined || clients.includes(client)) return false;
    if (clients.length + 1 < CLIENTS_OF_A_PROXY) {
      this.#others.set(peer, [...clients, detached(client)]);
      return false;
    }

    this.#others.delete(peer);
    this.#proxies.set(peer, true);
    this.hasFoundAny = true;
    return true;
  }
}

/** Returns the public client that a peer says it has forwarded for. */
function clientIn(hops: readonly string[], peer: string): string | undefined {
  // A proxy appends the address that it saw. All before that is the client's own text.
  const last = hops.at(-1);
  if (last === undefined || last.length > ADDRESS_LENGTH_MAX || UPSTREAM.test(last))
    return undefined;

  // If the peer is among the hops, the server has already put the client in the proxy's place.
  if (hops.some((hop) => withoutPort(hop) === peer)) return undefined;
  return isPublic(last) ? withoutPort(last) : undefined;
}
