// The part of CrowdSec's Local API that its bouncers use, so that they enforce our bans unchanged.
import { crc32 } from "node:zlib";
import { getConnInfo } from "@hono/node-server/conninfo";
import { Hono } from "hono";
import { addressRangeOf, checkRange } from "../../fleet/address-ranges.js";
import { secondsLeft } from "../../fleet/ban-policy.js";
import { hashCredential } from "../sessions/member-registry.js";
import type { BouncerCursor } from "../store/store.js";
import type { Service } from "./route.js";

/** A bouncer never confirms an answer. In case one was lost, it is sent everything this often. */
const RESEND_MS = 30 * 60_000;

/** A ban ends a little later at a bouncer, for the rounding of its duration and the way there. */
const LAPSE_MS = 2000;

const SCOPES = ["Ip", "Range"] as const;
type Scope = (typeof SCOPES)[number];
type Query = Partial<Record<string, string>>;

export function createBouncerApi({ store, members, banService }: Service): Hono {
  const app = new Hono();

  app.use(async (context, next) =>
    members.authenticate("reader", context.req.header("x-api-key") ?? "")
      ? next()
      : context.json({ message: "access forbidden" }, 403),
  );

  app.get("/decisions", async (context) => {
    const query: Query = context.req.query();
    const { ip, range, value, type = "ban", contains = "true" } = query;
    // To ignore a question about a country, a user or a captcha would answer it with every ban.
    const scopes = scopesIn(query);
    if (type !== "ban" || !/^(ip|range)$/i.test(query.scope ?? "ip") || scopes.length === 0)
      return context.json(null);

    const asked = ip ?? range ?? value;
    const askedRange = asked === undefined ? undefined : addressRangeOf(checkRange(asked));
    const relation = /^(0|f|false)$/i.test(contains) ? "within" : "containing";
    const bans = await (askedRange ? banService.lookUp(askedRange, relation) : banService.bans());
    const found = bans.filter(({ target }) => scopes.includes(scopeOf(target)));
    return context.json(orNull(found.map(({ target, until }) => decision(target, until))));
  });

  app.get("/decisions/stream", async (context) => {
    const bouncer = hashCredential(
      `${context.req.header("x-api-key")} ${getConnInfo(context).remote.address}`,
    );
    await store.refresh();
    // A bouncer says `startup` only once. If we have lost its cursor, it may hold any former ban.
    const last = store.cursor(bouncer);
    const isCurrent = last && isRecent(last) && context.req.query("startup") !== "true";
    const known = isCurrent
      ? new Map(last.told.map(([target, ...ends]) => [target, ends]))
      : undefined;
    const mayHold =
      known?.keys() ??
      new Set([
        ...(await banService.everBanned()),
        ...(last?.told.map(([target]) => target) ?? []),
      ]);
    const scopes = scopesIn(context.req.query());
    const isWanted = (target: string): boolean => scopes.includes(scopeOf(target));
    const bans = (await banService.bans()).filter(({ target }) => isWanted(target));

    // Each round extends a ban a little. A bouncer hears of that when half of its time has run out.
    const now = Date.now();
    const cursor = new Map<string, readonly [until: number, firstUntil: number]>();
    const fresh = bans.filter(({ target, until }) => {
      const [told = 0, first = told] = known?.get(target) ?? [];
      // Some ignore news of a ban that they hold, so they are told again once theirs has ended.
      const hasLapsed = now > first + LAPSE_MS;
      const isDue = hasLapsed || told - now < (until - now) / 2;
      cursor.set(target, [isDue ? until : told, hasLapsed ? until : first]);
      return isDue;
    });
    const gone = [...mayHold].filter((target) => !cursor.has(target) && isWanted(target));

    if (context.req.method === "GET" && (!isCurrent || fresh.length + gone.length > 0))
      await store.putCursor(bouncer, {
        told: [...cursor].map(([target, ends]) => [target, ...ends]),
        resendAt: isCurrent ? last.resendAt : now + RESEND_MS,
      });
    return context.json({
      new: orNull(fresh.map(({ target, until }) => decision(target, until))),
      deleted: orNull(gone.map((target) => decision(target))),
    });
  });

  // Bouncers report their counts every quarter of an hour, and warn of any other answer.
  app.post("/usage-metrics", (context) => context.body(null, 201));
  return app;
}

/** A cursor that was made while the clock was ahead has wrong times, and is not recent. */
function isRecent({ resendAt }: BouncerCursor): boolean {
  const leftMs = resendAt - Date.now();
  return leftMs > 0 && leftMs <= RESEND_MS + LAPSE_MS;
}

const scopeOf = (target: string): Scope => (target.includes("/") ? "Range" : "Ip");

/** Which of our scopes a bouncer says that it can enforce. */
function scopesIn({ scopes }: Query): readonly Scope[] {
  if (!scopes) return SCOPES;
  const named = scopes.toLowerCase().split(",");
  return SCOPES.filter((scope) => named.includes(scope.toLowerCase()));
}

/** Bouncers need every field, in a deletion too. The duration is in Go's form, and never zero. */
function decision(value: string, until?: number): object {
  const seconds = until === undefined ? -1 : secondsLeft({ until }, Date.now());
  return {
    id: crc32(value) >>> 1,
    origin: "widespread",
    scenario: "widespread",
    type: "ban",
    scope: scopeOf(value),
    value,
    duration: `${seconds}s`,
  };
}

/** Some bouncers take any other answer than `null` for a ban. */
function orNull(decisions: object[]): object[] | null {
  return decisions.length > 0 ? decisions : null;
}
