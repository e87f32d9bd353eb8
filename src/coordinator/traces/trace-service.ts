// Traces a packet back through the fleet's routers, for the API's trace routes. The coordinator
// acts as the traceback manager (STM). In each region it has one monitor, the SCAR, search the
// pages of packet digests that the region's routers (DGAs) keep. Monitors are connected only to the
// coordinator, so it relays pages from each DGA to the SCAR, and keeps none itself.
//
// The search is in `traceback/core/`. This file supplies the remote calls, one trace at a time.
import { setTimeout as pause } from "node:timers/promises";
import type * as z from "zod";
import { LimitError, NotFound, UsageError, WidespreadError } from "../../errors.js";
import { TRACES_MAX } from "../../limits.js";
import { Mutex } from "../../platform/mutex.js";
import {
  type Listing,
  type Standing,
  type Trace,
  listing,
  localGraph,
  pageIds,
  sample,
} from "../../traceback/core/messages.js";
import type { Period } from "../../traceback/core/page.js";
import { type Question, readJson, writeQuestion } from "../../traceback/core/questions.js";
import { searchRegion } from "../../traceback/core/scar.js";
import { type Scar, type TraceRequest, checkRouter, traceBack } from "../../traceback/core/stm.js";
import type { Topology } from "../../traceback/core/topology.js";
import type { FleetConnections } from "../sessions/fleet-connections.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import { NOT_CONNECTED } from "../sessions/round-transport.js";

const CALL_TIMEOUT_MS = 10_000;
const SEARCH_TIMEOUT_MS = 60_000;

/** A packet this recent may still be on its way from tcpdump to a DGA. */
const CAPTURE_DELAY_MS = 2500;

/** How many pages are relayed at once. Together they must stay below a link's backlog limit. */
const CONCURRENT_RELAYS = 4;

export class TraceService {
  topology: Topology | undefined;

  readonly #mutex = new Mutex();
  #waiting = 0;

  constructor(
    private readonly connections: FleetConnections,
    private readonly members: MemberRegistry,
  ) {}

  async trace(request: TraceRequest): Promise<Trace> {
    const topology = this.#topologyWith(request.at);
    if (this.#waiting >= TRACES_MAX)
      throw new LimitError(`${TRACES_MAX} traces are waiting already`);

    this.#waiting++;
    try {
      await pause(
        Math.max(0, Math.min(CAPTURE_DELAY_MS, request.time + CAPTURE_DELAY_MS - Date.now())),
      );
      return await this.#mutex.runExclusive(() =>
        traceBack(topology, request, (region) => this.#scarOf(topology, region)),
      );
    } finally {
      this.#waiting--;
    }
  }

  /** Traces upstream from the monitor `at`, using the sample packet that it kept for a finding. */
  async traceFinding(rule: string, id: string, at: string, skewMs: number): Promise<Trace> {
    this.#topologyWith(at);
    if (!this.#canTrace(at))
      throw new UsageError(`${at} is not connected, or keeps no packets; run it with --trace`);

    const kept = await this.#ask(at, { ask: "sample", rule, id }, sample.nullable());
    if (!kept) throw new NotFound(`${at} has no packet of this finding; try after the next round`);
    return this.trace({ forms: [Buffer.from(kept.form, "hex")], time: kept.time, at, skewMs });
  }

  #topologyWith(router: string): Topology {
    if (!this.topology)
      throw new UsageError("the coordinator has no topology; name its file under `topology`");
    checkRouter(this.topology, router);
    return this.topology;
  }

  /**
   * Picks a region's SCAR: the one that the topology names, or else its first router that can
   * trace.
   */
  #scarOf({ regions, scars }: Topology, region: string): Scar {
    const scar = scars.get(region) ?? regions.get(region)?.find((router) => this.#canTrace(router));
    if (scar === undefined) return this.#emptyScar();
    return {
      gather: (routers, period) => this.#gatherPages(scar, routers, period),
      search: (inquiry) =>
        this.#ask(scar, { ask: "search", inquiry }, localGraph, SEARCH_TIMEOUT_MS),
    };
  }

  /**
   * Stands in for the SCAR of a region where no router can trace, so there are no pages to search.
   */
  #emptyScar(): Scar {
    const standingOf = (router: string): Standing =>
      this.#isDisconnected(router)
        ? { failure: "did not answer", why: NOT_CONNECTED.message }
        : { failure: "no DGA" };
    return {
      gather: (routers) => Promise.resolve(routers.map(standingOf)),
      search: (inquiry) => Promise.resolve(searchRegion(inquiry, () => [])),
    };
  }

  #canTrace(monitor: string): boolean {
    return this.connections.sessions.get(monitor)?.traces ?? false;
  }

  #isDisconnected(router: string): boolean {
    const member = this.members.named("monitor", router);
    return (
      member !== undefined &&
      member.revokedAt === undefined &&
      !this.connections.sessions.has(router)
    );
  }

  /**
   * Copies the routers' pages for a period to the SCAR, and returns how that went for each router.
   */
  async #gatherPages(
    scar: string,
    routers: readonly string[],
    period: Period,
  ): Promise<Standing[]> {
    // Check first that the SCAR answers, so that a dead one costs one timeout and not one a router.
    await this.#ask(scar, { ask: "lacking", router: scar, pages: [] }, pageIds);

    const relays = Array.from({ length: CONCURRENT_RELAYS }, () => new Mutex());
    return Promise.all(
      routers.map(async (router, i): Promise<Standing> => {
        try {
          const found = await this.#listPages(router, period);
          if (!found) return { failure: "no DGA" };

          const { pages, doubt, held, isLive } = found;
          await relays[i % CONCURRENT_RELAYS].runExclusive(() =>
            this.#relayPages(router, pages, scar),
          );
          return doubt === undefined ? { held, isLive } : { failure: "no data", why: doubt };
        } catch (error) {
          if (!(error instanceof WidespreadError)) throw error;
          return { failure: "did not answer", why: error.message };
        }
      }),
    );
  }

  async #listPages(router: string, period: Period): Promise<Listing | null> {
    if (this.#isDisconnected(router)) throw NOT_CONNECTED;
    return this.#canTrace(router)
      ? this.#ask(router, { ask: "list", period }, listing.nullable())
      : null;
  }

  /**
   * Copies the pages that the SCAR lacks. If it cannot keep one, the rest are still sent, since
   * they may have the packet, and the failure is thrown at the end. A second failure stops the
   * copying.
   */
  async #relayPages(router: string, pages: string[], scar: string): Promise<void> {
    const lacking = new Set(await this.#ask(scar, { ask: "lacking", router, pages }, pageIds));
    let failure: WidespreadError | undefined;
    for (const id of pages.filter((page) => lacking.has(page))) {
      const page = await this.connections.call(
        router,
        writeQuestion({ ask: "page", id }),
        CALL_TIMEOUT_MS,
      );
      try {
        await this.connections.call(
          scar,
          writeQuestion({ ask: "keep", router }, page),
          CALL_TIMEOUT_MS,
        );
      } catch (error) {
        if (!(error instanceof WidespreadError) || failure) throw error;
        failure = new WidespreadError(`${scar} could not keep its page ${id}: ${error.message}`, {
          cause: error,
        });
      }
    }
    if (failure) throw failure;
  }

  async #ask<T>(
    monitor: string,
    question: Question,
    reply: z.ZodType<T>,
    patienceMs = CALL_TIMEOUT_MS,
  ): Promise<T> {
    return readJson(
      reply,
      await this.connections.call(monitor, writeQuestion(question), patienceMs),
    );
  }
}
