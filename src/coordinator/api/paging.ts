// The query and the answer of a route that gives a list in pages.
import * as z from "zod";
import { PAGE_ITEMS_MAX } from "../../limits.js";
import type { Page, PageQuery } from "../store/store.js";

export const paging = z.strictObject({
  limit: z.coerce.number().int().min(1).max(PAGE_ITEMS_MAX).default(100),
  after: z.string().optional().describe("The `next` of the page before."),
});

export const pageOf = <Item extends z.ZodType>(item: Item) =>
  z.object({
    items: z.array(item),
    next: z.string().optional().describe("Absent on the last page."),
  });

/** Takes a page from a list that is sorted by `keyOf`, which must differ for each item. */
export function pageByKey<Item>(
  all: readonly Item[],
  keyOf: (item: Item) => string,
  { limit, after = "" }: PageQuery,
): Page<Item> {
  const rest = all.filter((item) => keyOf(item) > after);
  return {
    items: rest.slice(0, limit),
    next: rest.length > limit ? keyOf(rest[limit - 1]) : undefined,
  };
}

export function pageByName<Item extends { name: string }>(
  all: readonly Item[],
  query: PageQuery,
): Page<Item> {
  return pageByKey(all, ({ name }) => name, query);
}

export function mapPage<Item, View>(
  { items, next }: Page<Item>,
  show: (item: Item) => View,
): Page<View> {
  return { items: items.map(show), next };
}
