// The traceback manager (STM): it validates a request, follows the packet from region to region,
// and joins the regions' answers into one graph.
import { InputError, UsageError, WidespreadError } from "../../errors.js";
import { listNames, quote } from "../../events/text.js";
import { type Form, formsOf } from "../../kernel/packets.js";
import { SKEW_MS_MAX } from "../../limits.js";
import { graphOf } from "./graph.js";
import type { Answer, Hop, Inquiry, Standing, Trace } from "./messages.js";
import type { Period } from "./page.js";
import { Leads, searchRegion } from "./scar.js";
import type { Topology } from "./topology.js";
import { describeForm } from "./transforms.js";

export const DEFAULT_SKEW_MS = 5000;

export interface TraceRequest {
  /** The packet's own form, and then those of the packets that it carries. */
  readonly forms: readonly Form[];
  /** When it was seen. */
  readonly time: number;
  /** The last router before the victim. */
  readonly at: string;
  /** How far any router's clock may be from the one that gave `time`. */
  readonly skewMs: number;
}

/** A region's SCAR, as the STM meets it. A WidespreadError means that it did not answer. */
export interface Scar {
  /** Gets the routers' pages of a period to where they will be searched. */
  gather(routers: readonly string[], period: Period): Promise<Standing[]>;
  search(inquiry: Inquiry): Promise<Answer[]>;
}

/** The forms of an IP packet, for a request. */
export function formsToTrace(packet: Uint8Array): Form[] {
  const { forms, isCut } = formsOf(packet);
  if (isCut) {
    const what = forms.length > 0 ? "the packet inside its tunnel" : "the packet";
    throw new InputError(
      `${what} is cut too short to be traced; capture 192 bytes of each or more (tcpdump -s 192)`,
    );
  }
  if (forms.length === 0) throw new InputError("it is not an IP packet");
  return forms;
}

export function checkRouter({ links }: Topology, router: string): void {
  if (links.has(router)) return;
  const known = listNames([...links.keys()]);
  throw new UsageError(`the topology has no router named ${quote(router)}; it has ${known}`);
}

export async function traceBack(
  topology: Topology,
  request: TraceRequest,
  scarOf: (region: string) => Scar,
): Promise<Trace> {
  const { forms, time, at, skewMs } = request;
  checkRouter(topology, at);
  if (!(skewMs >= 0 && skewMs <= SKEW_MS_MAX)) throw new UsageError("the skew may be 1h at most");

  const regions = new Map<string, Region>();
  for (const [name, routers] of topology.regions) {
    const region = new Region(name, routers, scarOf(name));
    for (const router of routers) regions.set(router, region);
  }

  const leads = new Leads();
  const due = new Set<Region>();
  const lead = (router: string, news: readonly string[]): void => {
    const region = regions.get(router);
    if (region && leads.add(router, news)) due.add(region);
  };
  lead(
    at,
    forms.map((form) => form.toString("hex")),
  );

  const hops = new Map<string, Hop>();
  const moment = { time, period: { from: time - skewMs, to: time + skewMs } };
  for (const region of due) {
    due.delete(region);
    for (const answer of await region.search(topology, leads, moment)) {
      if (regions.get(answer.router) !== region) continue;
      hops.set(answer.router, hopOf(answer, region.name));
      for (const next of topology.links.get(answer.router) ?? [])
        if (regions.get(next) !== region) lead(next, answer.forms);
    }
  }
  return conclude(topology, request, hops);
}

/** A SCAR keeps nothing between two searches, so each is told of all that has entered its region. */
class Region {
  #standings: Standing[] | undefined;
  #silence: Standing | undefined;

  constructor(
    readonly name: string,
    private readonly routers: readonly string[],
    private readonly scar: Scar,
  ) {}

  async search(
    { links }: Topology,
    leads: Leads,
    moment: Omit<Inquiry, "routers">,
  ): Promise<Answer[]> {
    const inquiry = (): Inquiry => ({
      ...moment,
      routers: this.routers.map((name, i) => ({
        name,
        links: [...(links.get(name) ?? [])],
        standing: this.#silence ?? this.#standings?.[i] ?? {},
        forms: leads.of(name),
      })),
    });

    try {
      if (!this.#silence) {
        this.#standings ??= await this.scar.gather(this.routers, moment.period);
        return await this.scar.search(inquiry());
      }
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      const why = `the SCAR of ${this.name} did not answer: ${error.message}`;
      this.#silence = { failure: "did not answer", why };
    }
    // The whole region is a gap, and the search goes on beyond it.
    return searchRegion(inquiry(), () => []);
  }
}

function hopOf(
  { router, state, why, falsePositive, forms, transforms }: Answer,
  region: string,
): Hop {
  const seen = state === "seen" ? forms.map((form) => describeForm(Buffer.from(form, "hex"))) : [];
  return { router, region, state, why, falsePositive, forms: [...new Set(seen)], transforms };
}

function conclude(
  { links }: Topology,
  { forms: [form], time, at }: TraceRequest,
  hops: ReadonlyMap<string, Hop>,
): Trace {
  const question = { packet: describeForm(form), time: new Date(time).toISOString(), at };
  const all = [...hops.values()];
  const notes = isLaterFragment(form)
    ? ["This is a later fragment. If a router made it, the trace ends there; trace the first."]
    : [];
  const reached = new Set([at]);
  for (const router of reached) for (const next of links.get(router) ?? []) reached.add(next);
  const apart = [...links.keys()].filter((router) => !reached.has(router));
  if (apart.length > 0) notes.push(`The topology has no way from ${listNames(apart)} to ${at}.`);

  if (!all.some(({ state }) => state === "seen"))
    return { ...failureOf(all), ...question, others: all, notes };

  const graph = graphOf(links, new Map(all.map(({ router, state }) => [router, state])), at);
  const onWay = new Set(graph.routers);
  const others = all.filter(({ router }) => !onWay.has(router));

  const fed = new Set(graph.edges.map(([, to]) => to));
  const onLoop = graph.ingress.filter((router) => fed.has(router));
  if (onLoop.length > 0)
    notes.push(
      `The links of ${listNames(onLoop)} form a loop, so it may have come in at any of them.`,
    );
  const blind = others.filter(({ state }) => state !== "not seen").map(({ router }) => router);
  if (blind.length > 0)
    notes.push(`${listNames(blind)} cannot tell, so it may have passed there too.`);

  const doubtful = all.filter(
    ({ state, why }) => why && (state === "seen" || state === "not seen"),
  );
  for (const why of new Set(doubtful.map((hop) => hop.why)))
    notes.push(
      `${listNames(doubtful.filter((hop) => hop.why === why).map(({ router }) => router))}: ${why}.`,
    );

  const details = graph.routers.flatMap((router) => hops.get(router) ?? []);
  return { outcome: "traced", ...question, ...graph, hops: details, others, notes };
}

/** The first hop is the victim's router. If that has no DGA, the routers behind it decide. */
function failureOf(hops: readonly Hop[]): {
  outcome: Exclude<Trace["outcome"], "traced">;
  message: string;
} {
  const first = (state: Hop["state"]): Hop | undefined => hops.find((hop) => hop.state === state);
  const telling = hops.at(0)?.state === "no DGA" ? undefined : hops.at(0);
  const hop = telling ?? first("did not answer") ?? first("no data") ?? first("not seen");
  if (!hop) return { outcome: "no data", message: "no data for that time: no router has a DGA" };

  const { router, state, why } = hop;
  if (state === "did not answer")
    return { outcome: state, message: `${router} did not answer: ${why}` };
  if (state !== "not seen")
    return { outcome: "no data", message: `no data for that time at ${router}: ${why}` };
  return {
    outcome: state,
    message: `the packet was not seen at ${router}${why ? ` (${why})` : ""}; check that it passed there, and that the clocks agree within the skew`,
  };
}

function isLaterFragment(form: Form): boolean {
  return form[0] === 0x45 ? (form.readUInt16BE(6) & 0x1fff) !== 0 : form[6] === 44;
}
