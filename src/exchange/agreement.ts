// The plan of a round by file exchange. It stands in for the census: each monitor's size is a promise.
import { createHash } from "node:crypto";
import { MessageError, UsageError } from "../errors.js";
import { quote } from "../events/text.js";
import type { Selection } from "../ingest/select/selection.js";
import { readPlan, writePlan } from "../protocol/bodies.js";
import type { Plan } from "../protocol/plan.js";
import type { PlanOptions } from "../protocol/plan-options.js";
import { planRound } from "../protocol/planner.js";

const FORMAT = "widespread exchange plan";
const VERSION = 1;

/** A name becomes part of a file's name. */
const NAME = /^[\p{L}\p{N}][\p{L}\p{N}_.-]{0,63}$/u;

export interface Party {
  readonly name: string;
  /** The most distinct events that it may bring. */
  readonly eventsMax: number;
}

/** What all parties must mean by an event. */
export type EventDefinition = Pick<Selection, "key" | "prefix" | "foldCase">;

export interface Agreement {
  /** A digest of everything else, which every file of the round carries. */
  readonly identity: Buffer;
  readonly nonce: Buffer;
  readonly parties: readonly Party[];
  readonly events: EventDefinition;
  readonly plan: Plan;
}

interface Terms {
  readonly format: string;
  readonly version: number;
  readonly nonce: string;
  readonly monitors: readonly Party[];
  readonly events: EventDefinition;
  /** These two are for people. `plan` has them too, as the body of the protocol's message. */
  readonly threshold: number;
  readonly fpBound: number;
  readonly plan: string;
}

/** The text of a plan file. */
export function writeAgreement(
  parties: readonly Party[],
  events: EventDefinition,
  goal: Pick<PlanOptions, "threshold" | "fp" | "bitsPerEvent" | "budget">,
  nonce: Uint8Array,
): string {
  checkNames(parties);
  const { threshold, fp, bitsPerEvent, budget } = goal;
  const sizes = parties.map(({ eventsMax }) => ({ events: eventsMax, bytes: 0 }));
  const plan = planRound(sizes, { threshold, fp, bitsPerEvent, budget, exact: false, trips: 1 });

  const terms: Terms = {
    format: FORMAT,
    version: VERSION,
    nonce: Buffer.from(nonce).toString("hex"),
    monitors: parties,
    events: { key: events.key, prefix: events.prefix, foldCase: events.foldCase },
    threshold,
    fpBound: plan.fpBound,
    plan: Buffer.from(writePlan(plan, 0n)).toString("hex"),
  };
  return `${JSON.stringify({ ...terms, identity: identityOf(terms).toString("hex") }, null, 2)}\n`;
}

/** Line ends and indentation may change on the way, as they do in mail. */
export function readAgreement(text: string): Agreement {
  const { identity, ...terms } = parse(text);
  if (terms.format !== FORMAT) throw notAPlan();
  if (terms.version !== VERSION) {
    throw new MessageError(
      "version",
      `it has version ${terms.version} of the format; upgrade widespread`,
    );
  }
  if (identityOf(terms).toString("hex") !== identity) {
    throw new MessageError("checksum", "it has been changed since it was made; make a new plan");
  }

  try {
    const { plan } = readPlan(Buffer.from(terms.plan, "hex"));
    const isAsSaid = plan.threshold === terms.threshold && plan.fpBound === terms.fpBound;
    // Whoever wrote the plan must not be able to ask for names.
    if (!isAsSaid || plan.scheme !== "sieve" || plan.exact || plan.splits.length > 0)
      throw notAPlan();

    checkNames(terms.monitors);
    const { key, prefix, foldCase } = terms.events;
    const events = {
      key: key?.map(String),
      prefix: prefix && checkPrefix(prefix),
      foldCase: !!foldCase,
    };
    return {
      identity: identityOf(terms),
      nonce: Buffer.from(terms.nonce, "hex"),
      parties: terms.monitors,
      events,
      plan,
    };
  } catch (error) {
    throw notAPlan({ cause: error });
  }
}

function parse(text: string): Terms & { identity: string } {
  try {
    return { ...(JSON.parse(text.trim()) as Terms & { identity: string }) };
  } catch (error) {
    throw notAPlan({ cause: error });
  }
}

function identityOf(terms: Terms): Buffer {
  return createHash("sha256").update(JSON.stringify(terms)).digest().subarray(0, 16);
}

function checkNames(parties: readonly Party[]): void {
  const seen = new Set<string>();
  for (const { name } of parties) {
    if (!NAME.test(name))
      throw new UsageError(
        `a monitor's name has letters, digits, dots and dashes, unlike ${quote(name)}`,
      );
    if (seen.has(name.toLowerCase())) throw new UsageError(`two monitors are named ${quote(name)}`);
    seen.add(name.toLowerCase());
  }
}

function checkPrefix({ ipv4, ipv6 }: { ipv4: number; ipv6: number }): {
  ipv4: number;
  ipv6: number;
} {
  if (ipv4 >>> 0 !== ipv4 || ipv6 >>> 0 !== ipv6 || ipv4 > 32 || ipv6 > 128) throw notAPlan();
  return { ipv4, ipv6 };
}

function notAPlan(options?: ErrorOptions): MessageError {
  return new MessageError("malformed", "it is not a plan from `widespread exchange plan`", options);
}
