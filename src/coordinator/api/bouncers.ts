// The part of CrowdSec's Local API that its bouncers use, so that they enforce our bans unchanged.
import { crc32 } from "node:zlib";
import { getConnInfo } from "@hono/node-server/conninfo";
import { Hono } from "hono";
import { type Span, checkRange, secondsLeft, spanOf } from "../../link/bans.js";
import { hashOf } from "../roster.js";
import type { Service } from "./route.js";

/** A bouncer never confirms an answer. In case one was lost, it is sent everything this often. */
const RESEND_MS = 30 * 60_000;

export function createBouncerApi({ store, roster, blocking }: Service): Hono {
  const app = new Hono();

  app.use(async (context, next) =>
    roster.identify("reader", context.req.header("x-api-key") ?? "")
      ? next()
      : context.json({ message: "access forbidden" }, 403),
  );

  app.get("/decisions", async (context) => {
    // To ignore a question about a country or a user would answer it with every ban.
    const {
      ip,
      range,
      scope = "ip",
      value,
    } = context.req.query() as Partial<Record<string, string>>;
    if (!/^(ip|range)$/i.test(scope)) return context.json(null);

    const asked = ip ?? range ?? value;
    const span = asked === undefined ? undefined : spanOf(checkRange(asked));
    const covers = (ban: Span): boolean =>
      !span || (ban.first <= span.first && ban.last >= span.last);
    const found = (await blocking.bans()).filter(covers);
    return context.json(orNull(found.map(({ target, until }) => decision(target, until))));
  });

  app.get("/decisions/stream", async (context) => {
    const bouncer = hashOf(
      `${context.req.header("x-api-key")} ${getConnInfo(context).remote.address}`,
    );
    await store.refresh();
    // A bouncer says `startup` only once. If we have lost its cursor, it may hold any former ban.
    const last = store.cursor(bouncer);
    const isCurrent = last && last.resendAt > Date.now() && context.req.query("startup") !== "true";
    const known = isCurrent ? new Map(last.told) : undefined;
    const mayHold =
      known?.keys() ??
      new Set([...(await blocking.everBanned()), ...(last?.told.map(([target]) => target) ?? [])]);
    const bans = await blocking.bans();

    // Each round extends a ban a little. A bouncer hears of that when half of its time has run out.
    const now = Date.now();
    const cursor = new Map<string, number>();
    const fresh = bans.filter(({ target, until }) => {
      const told = known?.get(target) ?? 0;
      const isDue = told - now < (until - now) / 2;
      cursor.set(target, isDue ? until : told);
      return isDue;
    });

    const gone = [...mayHold].filter((target) => !cursor.has(target));

    if (context.req.method === "GET" && (!isCurrent || fresh.length + gone.length > 0))
      await store.putCursor(bouncer, {
        told: [...cursor],
        resendAt: isCurrent ? last.resendAt : now + RESEND_MS,
      });
    return context.json({
      new: orNull(fresh.map(({ target, until }) => decision(target, until))),
      deleted: orNull(gone.map((target) => decision(target))),
    });
  });
  return app;
}

/** Bouncers need every field, in a deletion too. The duration is in Go's form, and never zero. */
function decision(value: string, until?: number): object {
  const seconds = until === undefined ? -1 : secondsLeft({ until }, Date.now());
  const scope = value.includes("/") ? "Range" : "Ip";
  return {
    id: crc32(value) >>> 1,
    origin: "widespread",
    scenario: "widespread",
    type: "ban",
    scope,
    value,
    duration: `${seconds}s`,
  };
}

/** Some bouncers take any other answer than `null` for a ban. */
function orNull(decisions: object[]): object[] | null {
  return decisions.length > 0 ? decisions : null;
}
