// Builds the attack graph, the paths that a packet may have taken, from the routers that saw it. A
// digest does not record which neighbour a packet came from, so the links are inferred.
import type { AttackGraph, State } from "./messages.js";

type Links = ReadonlyMap<string, readonly string[]>;
type States = ReadonlyMap<string, State>;

export function graphOf(
  links: Links,
  states: States,
  victim: string,
): Pick<AttackGraph, "routers" | "edges" | "ingress"> {
  const isSeen = (router: string): boolean => states.get(router) === "seen";
  const gaps = gapsCrossed(links, states, victim);

  // A gap is on the way only where no way with fewer gaps leads to the victim.
  const leadsTo = (from: string, to: string): boolean =>
    gaps.has(to) && gaps.get(to) === (gaps.get(from) ?? NaN) - Number(!isSeen(from));
  const members = new Set([...gaps.keys()].filter(isSeen));
  for (const router of members)
    for (const next of links.get(router) ?? []) if (leadsTo(router, next)) members.add(next);

  const neighboursOf = (router: string): string[] =>
    (links.get(router) ?? []).filter(
      (other) => members.has(other) && (leadsTo(router, other) || leadsTo(other, router)),
    );
  const routers = new Set([victim]);
  for (const router of routers) for (const other of neighboursOf(router)) routers.add(other);

  // A packet cannot go from a router to one whose every way to the victim leads back through it.
  const gates = gatesOf(neighboursOf, victim);
  const edges = [...routers].flatMap((to) =>
    neighboursOf(to)
      .filter((from) => leadsTo(from, to) && gates.get(to) !== from)
      .map((from): [string, string] => [from, to]),
  );

  const transit = new Set(gates.values());
  const ingress = [...routers].filter((router) => isSeen(router) && !transit.has(router));
  return { routers: [...routers], edges, ingress: ingress.reverse() };
}

/** For each router that a search can reach, the fewest gaps on a way to it, itself included. */
function gapsCrossed(links: Links, states: States, victim: string): Map<string, number> {
  const counts = new Map<string, number>();
  for (let count = 0, level = new Set([victim]); level.size > 0; count++) {
    const beyond = new Set<string>();
    for (const router of level) {
      counts.set(router, count);
      for (const next of links.get(router) ?? []) {
        const state = states.get(next) ?? "not seen";
        if (state === "not seen" || counts.has(next) || level.has(next)) continue;
        (state === "seen" ? level : beyond).add(next);
      }
    }
    level = beyond;
  }
  return counts;
}

/**
 * For each router but the root, the nearest one that all its ways to the root must pass. That is the
 * top of its biconnected component, found by Hopcroft and Tarjan's depth-first search.
 */
function gatesOf(neighboursOf: (router: string) => string[], root: string): Map<string, string> {
  interface Visit {
    readonly router: string;
    readonly order: number;
    readonly parent?: Visit;
    readonly untried: string[];
    /** The earliest visit that it or its descendants are linked to. */
    low: number;
  }
  const visits = new Map<string, Visit>();
  const enter = (router: string, parent?: Visit): Visit => {
    const order = visits.size;
    const visit = { router, order, parent, untried: neighboursOf(router), low: order };
    visits.set(router, visit);
    return visit;
  };

  for (let visit: Visit | undefined = enter(root); visit;) {
    const next = visit.untried.pop();
    if (next === undefined) {
      if (visit.parent) visit.parent.low = Math.min(visit.parent.low, visit.low);
      visit = visit.parent;
      continue;
    }
    const known = visits.get(next);
    if (known) visit.low = Math.min(visit.low, known.order);
    else visit = enter(next, visit);
  }

  const gates = new Map<string, string>();
  for (const { router, parent, low } of visits.values()) {
    if (!parent) continue;
    const inherited = low < parent.order ? gates.get(parent.router) : undefined;
    gates.set(router, inherited ?? parent.router);
  }
  return gates;
}
