// The schemas of the JSON messages between the parts of a trace, and of the result that a user
// gets.
import * as z from "zod";
import { ROUTERS_MAX, TRACE_FORMS_MAX, TRACE_PAGES_MAX } from "../../limits.js";
import { PLAIN_NAME } from "../../platform/argument-checks.js";
import { PAGE_ID } from "./page.js";

/** It names a folder, so it must be plain. */
export const routerName = z.string().regex(PLAIN_NAME);

/** A form of IPv4 or of IPv6, in hexadecimal. */
export const form = z.string().regex(/^(45[\da-f]{54}|60[\da-f]{110})$/);

const time = z.number().min(-8.64e15).max(8.64e15);
const remark = z.string().max(1000);
const forms = z.array(form).max(TRACE_FORMS_MAX);

export const period = z.object({ from: time, to: time });
export const pageId = z.string().regex(PAGE_ID);
export const pageIds = z.array(pageId).max(TRACE_PAGES_MAX);
export const sample = z.object({ form, time });

/** What a DGA has for a period, and from when to when it has anything. */
export const listing = z.object({
  pages: pageIds,
  held: period.optional(),
  /** Whether it has read all that has been captured up to now. */
  isLive: z.boolean().optional(),
  /** Why its pages may lack packets. */
  doubt: remark.optional(),
});
export type Listing = z.infer<typeof listing>;

/** How the gathering of a router's pages went. */
const standing = z.object({
  failure: z.enum(["no DGA", "no data", "did not answer"]).optional(),
  isLive: z.boolean().optional(),
  why: remark.optional(),
  held: period.optional(),
});
export type Standing = z.infer<typeof standing>;

/** The STM's question to a SCAR. A router's `forms` are those that have come to it from outside. */
export const inquiry = z.object({
  time,
  period,
  routers: z
    .array(z.object({ name: routerName, links: z.array(routerName), standing, forms }))
    .max(ROUTERS_MAX),
});
export type Inquiry = z.infer<typeof inquiry>;

const state = z.enum(["seen", "not seen", "no data", "did not answer", "no DGA"]);
export type State = z.infer<typeof state>;

/** What one router's pages say. */
const answer = z.object({
  router: routerName,
  state,
  why: remark.optional(),
  falsePositive: z.number().min(0).max(1),
  /** Those that it saw; or, if it cannot tell, all that it was asked for. */
  forms,
  transforms: z.array(remark).max(TRACE_FORMS_MAX),
});
export type Answer = z.infer<typeof answer>;

/** A SCAR's reply: the answer of each router that its search came to. */
export const localGraph = z.array(answer).max(ROUTERS_MAX);

const hop = z.object({
  router: z.string(),
  region: z.string(),
  state,
  why: z.string().optional(),
  falsePositive: z
    .number()
    .describe("The chance that it says `seen` of a packet that it has never seen."),
  forms: z.array(z.string()).describe("The packet's addresses and ports as it saw them."),
  transforms: z.array(z.string()),
});
export type Hop = z.infer<typeof hop>;

const question = {
  packet: z.string(),
  time: z.string().meta({ format: "date-time" }),
  at: z.string(),
  others: z.array(hop).describe("The routers that were asked, and are not on the packet's way."),
  notes: z.array(z.string()),
};

const attackGraph = z.object({
  outcome: z.literal("traced"),
  routers: z
    .array(z.string())
    .describe("From the victim's router upstream, with the gaps between."),
  edges: z.array(z.tuple([z.string(), z.string()])).describe("From, and to."),
  ingress: z.array(z.string()).describe("Where it came in, or on a loop where it may have."),
  hops: z.array(hop).describe("One for each of `routers`."),
  ...question,
});
export type AttackGraph = z.infer<typeof attackGraph>;

export const trace = z.discriminatedUnion("outcome", [
  attackGraph,
  z.object({
    outcome: z.enum(["not seen", "no data", "did not answer"]),
    message: z.string(),
    ...question,
  }),
]);
export type Trace = z.infer<typeof trace>;
