// Finds the client behind an operator's own proxies.
import { withKernel } from "../../kernel/scratch.js";
import { encodeStrings } from "../../kernel/strings.js";
import { Table } from "../../kernel/table.js";
import type { ValueSet } from "../../kernel/value-set.js";

/**
 * Each proxy appends the peer that it saw to X-Forwarded-For, and a client may write whatever it
 * likes at the left. So the client is the first hop from the right that is not a proxy.
 */
export function clientsBehind(forwarded: readonly string[], proxies: ValueSet): string[] {
  const chains = forwarded.map((text) =>
    text
      .split(/[\s,+"]+/)
      .filter(Boolean)
      .map(withoutPort),
  );
  const hops = chains.flat();

  const isProxy = withKernel((_, scratch) => {
    const table = new Table(scratch, hops.length, 1);
    table.fill(0, encodeStrings(hops));
    table.canonicalize(0, "address");
    return table.markIn(0, proxies);
  });

  let start = 0;
  return chains.map((chain) => {
    const client = chain.findLast((_, hop) => !isProxy[start + hop]);
    start += chain.length;
    // A request that only proxies have touched has no client to blame.
    return client ?? "";
  });
}

/** Some proxies add the port, in a way that leaves no doubt where it is. */
function withoutPort(hop: string): string {
  return /^([\d.]+|\[.*\]):\d+$/.exec(hop)?.[1] ?? hop;
}
