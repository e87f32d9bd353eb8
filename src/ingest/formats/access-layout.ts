// Infers from a sample how a web server's access log differs from the combined format, above all
// where it has X-Forwarded-For. The peer is the address that connected to the server, and a hop is
// one address in X-Forwarded-For.
import { mostly } from "../format.js";
import { isAddress } from "../guess-fields.js";

const TIME_AND_REQUEST = / \[[\w/:+ .-]{19,35}\] "/;
const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
const UP_TO_AGENT = new RegExp(`^${QUOTED} \\S+ \\S+ ${QUOTED} ${QUOTED}`);

/** Unquoted text counts as one field, since a client can put spaces in its part of the header. */
const TRAILING_FIELD = new RegExp(String.raw`${QUOTED}|[^"\s][^"]*`, "g");

const PRIVATE = /^(10\.|127\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|::1$|f[cd][\da-f]{2}:)/i;
const WITH_PORT = /^([\d.]+|\[.*\]):\d+$/;

/**
 * Matches the file name that grep puts before a line. A letter past `f` tells it from an IPv6
 * address.
 */
const FILE_NAME = /^(?=[^:]*[g-z])[^:]+:(?=.*[.:])/i;

/** The parts of a line that differ between servers. */
interface Parts {
  readonly front: string;
  readonly peer: string;
  readonly tail: string;
}

export interface AccessLayout {
  /** Where X-Forwarded-For is: before the peer, in one of the fields after the agent, or nowhere. */
  readonly forwardedAt: "front" | number | undefined;
  /** Extracts the peer's address, if the log adds a port, parentheses or a file name to it. */
  readonly barePeer: ((word: string) => string) | undefined;
  /**
   * A peer with a private address that forwards requests for public clients, if the sample has one.
   */
  readonly proxy: string | undefined;
}

/** Splits an access log's line. Returns undefined for any other kind of line. */
export function partsOf(line: string): Parts | undefined {
  const time = TIME_AND_REQUEST.exec(line);
  const words = line.slice(0, time?.index ?? 0).split(" ");

  // Reject a syslog line, known by the colon after the program's name: an attacker's text may
  // follow.
  if (!time || words.length < 3 || words.some((word) => /[^:]:$/.test(word))) return undefined;

  const peerAt = Math.max(0, words.indexOf("-") - 1);
  const rest = line.slice(time.index + time[0].length - 1);
  const tail = rest.slice(UP_TO_AGENT.exec(rest)?.[0].length ?? rest.length);
  return { front: words.slice(0, peerAt).join(" "), peer: words[peerAt], tail };
}

/** Returns the fields after the user agent, with their quotes. */
function trailingFields(tail: string): string[] {
  return tail.match(TRAILING_FIELD) ?? [];
}

/** Returns X-Forwarded-For from the text after the user agent, if the layout has it there. */
export function forwardedIn(tail: string, { forwardedAt }: AccessLayout): string {
  return typeof forwardedAt === "number" ? (trailingFields(tail)[forwardedAt] ?? "") : "";
}

export function layoutOf(lines: readonly string[]): AccessLayout {
  const parts = lines.flatMap((line) => partsOf(line) ?? []);
  const barePeer = (word: string): string => {
    // Some servers put the peer in parentheses, and others X-Forwarded-For. A private address there
    // is taken to be the peer, which is a proxy.
    const inner = /^\((.*)\)$/.exec(word)?.[1] ?? "";
    return PRIVATE.test(inner) ? inner : withoutPort(word.replace(FILE_NAME, ""));
  };

  const forwardedAt = placeOfForwarded(parts);
  const proxied = parts.find(
    (line) =>
      forwardedAt !== undefined &&
      PRIVATE.test(barePeer(line.peer)) &&
      hopsAt(line, forwardedAt).some(isPublic),
  );
  return {
    forwardedAt,
    barePeer: parts.some(({ peer }) => barePeer(peer) !== peer) ? barePeer : undefined,
    proxy: proxied && barePeer(proxied.peer),
  };
}

/**
 * Finds X-Forwarded-For as the position with the most distinct public addresses. A virtual host or
 * an upstream server has few addresses, and mostly private ones.
 */
function placeOfForwarded(parts: readonly Parts[]): AccessLayout["forwardedAt"] {
  const width = Math.max(1, ...parts.map(({ tail }) => trailingFields(tail).length));
  const places = [...Array(width).keys(), "front" as const].map((place) => {
    const chains = parts.map((line) => hopsAt(line, place)).filter((hops) => hops.length > 0);
    const lasts = chains.map((hops) => hops[hops.length - 1]);

    // In front, an address with a port is Apache's `%v:%p`.
    const hops = chains.flat().filter((hop) => place !== "front" || !WITH_PORT.test(hop));
    const isChains = mostly(lasts, (hop) => isAddress(withoutPort(hop)));
    return { place, lasts, clients: isChains ? new Set(hops.filter(isPublic)).size : 0 };
  });
  const best = places.reduce((most, next) => (next.clients > most.clients ? next : most));
  if (best.clients > 0) return best.place;

  // On an intranet all clients are private, but there are more of them than a server has addresses.
  if (new Set(places[width].lasts.filter(isAddress)).size > 2) return "front";

  // nginx has the header right after the agent, unless something else is seen there.
  const usual = places
    .slice(0, width)
    .find(({ lasts }) => lasts.length === 0 || mostly(lasts, isAddress));
  return usual?.place;
}

function hopsAt({ front, tail }: Parts, place: "front" | number): string[] {
  const text = place === "front" ? front : (trailingFields(tail)[place] ?? "");
  return text.split(/[\s,"]+/).filter((hop) => hop !== "" && hop !== "-");
}

export function withoutPort(word: string): string {
  return WITH_PORT.exec(word)?.[1] ?? word;
}

export function isPublic(hop: string): boolean {
  return isAddress(withoutPort(hop)) && !PRIVATE.test(hop);
}
