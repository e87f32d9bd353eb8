// The network that a trace searches: routers, their links and their regions.

/** Which routers are linked, and how they are grouped. Every router is in one region. */
export interface Topology {
  readonly links: ReadonlyMap<string, readonly string[]>;
  readonly regions: ReadonlyMap<string, readonly string[]>;
  /** By region, the monitor that is its SCAR, where the operator has named one. */
  readonly scars: ReadonlyMap<string, string>;
}

/** The name of the one region of a topology that names none. */
const WHOLE_NETWORK = "all";

export function topologyOf(written: {
  links: readonly (readonly [string, string])[];
  regions?: Record<string, readonly string[]>;
  scars?: Record<string, string>;
}): Topology {
  const routers = new Set([
    ...written.links.flat(),
    ...Object.values(written.regions ?? {}).flat(),
  ]);
  const links = new Map([...routers].map((router) => [router, new Set<string>()]));
  for (const [a, b] of written.links) {
    links.get(a)?.add(b);
    links.get(b)?.add(a);
  }
  return {
    links: new Map([...links].map(([router, others]) => [router, [...others]])),
    regions: new Map(Object.entries(written.regions ?? { [WHOLE_NETWORK]: [...routers] })),
    scars: new Map(Object.entries(written.scars ?? {})),
  };
}
