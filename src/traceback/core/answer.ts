// Looks a packet up in one router's pages of digests, to answer whether it has passed that router.
import { TRACE_FORMS_MAX, TRACE_GUESSES_MAX } from "../../limits.js";
import type { Answer, Inquiry, Standing } from "./messages.js";
import { type Page, type Period, overlap } from "./page.js";
import { type Translation, beforeOffload, translationsOf, tunnelsOf } from "./transforms.js";

/** A router's pages that were watched in a period, one at a time. A damaged one is why it is so. */
export type PagesOf = (router: string, period: Period) => Iterable<Page | string>;

type Moment = Pick<Inquiry, "time" | "period">;

/** A file that has no packet for this long may have a hole. */
const QUIET_MS = 10_000;

const bytesOf = (form: string): Buffer => Buffer.from(form, "hex");
const spell = (time: number): string => new Date(time).toISOString();

export function answerOf(
  { name, standing }: Inquiry["routers"][number],
  forms: readonly string[],
  moment: Moment,
  pagesOf: PagesOf,
): Answer {
  const pages = (): Iterable<Page | string> => pagesOf(name, moment.period);
  const early = forms.flatMap((form) => beforeOffload(bytesOf(form))?.toString("hex") ?? []);
  const reading = read(pages(), [...new Set([...forms, ...early])], moment.period);
  const common = { router: name, falsePositive: reading.falsePositive };
  if (reading.seen.size > 0)
    return { ...common, state: "seen", ...follow(reading.seen, pages, moment) };

  const doubt = doubtOf(reading, standing, moment);
  return {
    ...common,
    ...doubt,
    forms: doubt.state === "not seen" ? [] : [...forms],
    transforms: [],
  };
}

interface Reading {
  readonly seen: Set<string>;
  falsePositive: number;
  readonly watched: Period[];
  /** Whether a packet shows that the capture was running. */
  isStirring: boolean;
  cut: number;
  damage?: string;
}

function read(pages: Iterable<Page | string>, forms: readonly string[], period: Period): Reading {
  const reading: Reading = {
    seen: new Set(),
    falsePositive: 0,
    watched: [],
    isStirring: false,
    cut: 0,
  };
  for (const page of pages) {
    if (typeof page === "string") {
      reading.damage ??= page;
      continue;
    }
    reading.watched.push(page.watched);
    const near = { from: period.from - QUIET_MS, to: period.to + QUIET_MS };
    reading.isStirring ||= page.digests > 0 && overlap(page.busy, near);
    if (!overlap(page.busy, period)) continue;

    const { filter } = page;
    const chance = (filter.countSetCells() / filter.cells) ** filter.hashes;
    reading.cut += page.cut;
    for (const form of forms) {
      if (filter.has(bytesOf(form))) reading.seen.add(form);
      reading.falsePositive += (1 - reading.falsePositive) * chance;
    }
  }
  return reading;
}

/** Adds the forms that the packet had on the other side of a NAT, where a filter bears them out. */
function follow(
  given: ReadonlySet<string>,
  pages: () => Iterable<Page | string>,
  { period }: Moment,
): Pick<Answer, "forms" | "transforms" | "why"> {
  const forms = new Set(given);
  const transforms = new Set<string>();
  let isAmbiguous = false;

  for (const form of forms) {
    const guesses = new Map<string, Translation>();
    for (const page of pages()) {
      if (typeof page === "string") continue;
      for (const tunnel of tunnelsOf(bytesOf(form), page.transforms)) transforms.add(tunnel);
      for (const guess of translationsOf(bytesOf(form), page.transforms))
        if (guesses.size < TRACE_GUESSES_MAX) guesses.set(guess.form.toString("hex"), guess);
    }
    if (guesses.size === 0) continue;

    const { seen } = read(pages(), [...guesses.keys()], period);
    const borneOut = [...guesses].filter(([other]) => seen.has(other));
    isAmbiguous ||=
      guesses.size === TRACE_GUESSES_MAX || borneOut.filter(([, one]) => one.isOriginal).length > 1;
    for (const [other, { description }] of borneOut) {
      if (forms.size < TRACE_FORMS_MAX) forms.add(other);
      transforms.add(description);
    }
  }

  const why = "its NAT had several packets that look alike, so the true original may be missing";
  return {
    forms: [...forms].slice(0, TRACE_FORMS_MAX),
    transforms: [...transforms].slice(0, TRACE_FORMS_MAX),
    why: isAmbiguous || forms.size >= TRACE_FORMS_MAX ? why : undefined,
  };
}

/** "Not seen" is a claim, and needs whole pages for the time. */
function doubtOf(
  { watched, isStirring, cut, damage }: Reading,
  { failure, why, held, isLive }: Standing,
  { time, period }: Moment,
): Pick<Answer, "state" | "why"> {
  if (failure) return { state: failure, why };
  if (damage) return { state: "no data", why: damage };
  if (!covers(watched, { from: time, to: time }))
    return { state: "no data", why: lackOf(time, held) };
  if (!isStirring && !isLive && cut === 0)
    return {
      state: "no data",
      why: "it saw no packet near that time, so its capture may have been off",
    };
  if (cut > 0) {
    return {
      state: "no data",
      why: `its capture cut ${cut} packets too short; raise tcpdump's -s`,
    };
  }

  // What a live DGA has not seen by now, it cannot have passed on before.
  const needed = isLive ? { ...period, to: time } : period;
  const caveat = "its digests cover only a part of the time allowed for skew";
  return { state: "not seen", why: covers(watched, needed) ? undefined : caveat };
}

function lackOf(time: number, held: Period | undefined): string {
  if (!held) return "it has no digests at all";
  if (time < held.from)
    return `its digests begin at ${spell(held.from)}; earlier ones have expired, or were never made`;
  if (time > held.to) return `its digests end at ${spell(held.to)}`;
  return "its capture was not running at that time";
}

function covers(periods: readonly Period[], { from, to }: Period): boolean {
  let reached = from;
  for (const period of periods.toSorted((a, b) => a.from - b.from)) {
    if (period.from > reached) return false;
    if (period.to >= to) return true;
    reached = Math.max(reached, period.to);
  }
  return false;
}
