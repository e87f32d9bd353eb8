// Reads and validates the YAML file that describes a network's topology. See docs/traceback.md.
import * as z from "zod";
import { ROUTERS_MAX } from "../limits.js";
import { parseConfig, readSmallFile } from "../platform/config-file.js";
import { listOf, plainName, scalar } from "../platform/setting-types.js";
import { type Topology, topologyOf } from "./core/topology.js";

const name = scalar.pipe(plainName);

const written = z.strictObject({
  links: z.array(z.tuple([name, name], { error: "a link is two routers: [edge1, core]" })),
  regions: z.record(plainName, listOf(name)).optional(),
  scars: z.record(plainName, name).optional(),
});

export const writtenTopology = written.superRefine(({ links, regions, scars = {} }, context) => {
  const refuse = (message: string, ...path: PropertyKey[]): void =>
    context.addIssue({ code: "custom", path, message });
  const linked = new Set(links.flat());
  const placed = new Set<string>();

  for (const [region, routers] of Object.entries(regions ?? {})) {
    routers.forEach((router, i) => {
      if (placed.has(router)) refuse(`the router ${router} is listed twice`, "regions", region, i);
      else if (!linked.has(router) && links.length > 0)
        refuse(`the router ${router} is unknown: no link has it`, "regions", region, i);
      placed.add(router);
    });
  }
  links.forEach((ends, i) => {
    if (ends[0] === ends[1]) refuse(`${ends[0]} is linked to itself`, "links", i);
    for (const router of regions ? ends : [])
      if (!placed.has(router))
        refuse(`the router ${router} is unknown: no region has it`, "links", i);
  });
  for (const region of Object.keys(scars)) {
    if (!Object.hasOwn(regions ?? {}, region))
      refuse(`there is no region named ${region}`, "scars", region);
  }

  const count = Math.max(linked.size, placed.size);
  if (count === 0 || count > ROUTERS_MAX) refuse(`give from 1 to ${ROUTERS_MAX} routers`, "links");
});

export function readTopology(path: string, text = readSmallFile(path)): Topology {
  return topologyOf(parseConfig(path, text, writtenTopology));
}
