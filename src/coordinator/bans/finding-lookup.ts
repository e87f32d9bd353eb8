// Finds the findings that are about given addresses, without reading all findings.
import { canonicalBytesOf, spellRange, widen } from "../../fleet/range-spelling.js";
import type { Rule } from "../../fleet/rule.js";
import { type FindingRecord, type Store, pagesOfFindings } from "../store/store.js";

/** A rule's findings, active or cleared, whose `src_ip` is one of the addresses or its network. */
export async function findingsAbout(
  store: Store,
  { name, key, prefix }: Rule,
  addresses: readonly bigint[],
): Promise<FindingRecord[]> {
  if (!key.includes("src_ip") || addresses.length === 0) return [];
  const targets = addresses.map((address) => widen(address, prefix));

  // An event that is only an address has an id that follows from the address.
  if (key.length === 1) {
    const ids = targets.flatMap((target) => canonicalBytesOf(target)?.toString("base64url") ?? []);
    return store.findingsById(name, ids);
  }

  const pages: FindingRecord[][] = [];
  const query = { rule: name, status: "all", sources: targets.map(spellRange) } as const;
  for await (const findings of pagesOfFindings(store, query)) pages.push(findings);
  return pages.flat();
}
