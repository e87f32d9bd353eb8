// This folder is the coordinator's HTTP API, with the dashboard, the metrics and a client for
// commands. `createApi` builds the application that the coordinator serves: the public routes
// first, then authentication, then the routes that need a token or a key.
//
// To add a JSON route, add an entry to `routes.ts`. It is then served, and described in OpenAPI.
import { getConnInfo } from "@hono/node-server/conninfo";
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { secureHeaders } from "hono/secure-headers";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { Conflict, NotFound, Unavailable, UsageError, WidespreadError } from "../../errors.js";
import { REQUEST_BYTES_MAX } from "../../limits.js";
import { StorageError } from "../../platform/database.js";
import type { Log } from "../../platform/log.js";
import { hashCredential } from "../sessions/member-registry.js";
import { createBackupApi } from "./backup-routes.js";
import { createBouncerApi } from "./bouncers.js";
import { CONTENT_POLICY, createDashboard } from "./dashboard.js";
import { EventStream } from "./event-stream.js";
import { createMetrics } from "./metrics.js";
import { describeApi } from "./openapi.js";
import { API_ROOT, type Route, type Service } from "./route.js";
import { ROUTES } from "./routes.js";

export interface ApiSettings {
  readonly log: Log;
  /** The host on which the API listens. */
  readonly host: string;
}

interface Environment {
  Variables: { key?: string };
}

const BLOCKLIST = `${API_ROOT}/blocklist`;

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[?::1\]?)$/i;

export function createApi(service: Service, { log, host }: ApiSettings): Hono<Environment> {
  const metrics = createMetrics(service);
  const events = new EventStream(service);

  const app = new Hono<Environment>();
  app.use(
    secureHeaders({
      strictTransportSecurity: false,
      contentSecurityPolicy: CONTENT_POLICY,
    }),
  );
  app.use(refuseOtherSites(host));

  app.get("/healthz", (context) => context.text("ok\n"));
  app.get("/readyz", (context) => {
    const problem = service.problem();
    // A storage failure's message contains a path, which this public route must not reveal.
    const text =
      problem === service.scheduler.storageFailure ? "the store cannot be written" : problem;
    return problem === undefined ? context.text("ok\n") : context.text(`${text}\n`, 503);
  });
  app.get("/metrics", async (context) => {
    const credential = bearerOf(context);
    const isKnown =
      isAdministrator(service, credential) || service.members.authenticate("reader", credential);
    const registry = isKnown ? metrics.withNames : metrics.open;
    return context.body(await registry.metrics(), 200, { "content-type": registry.contentType });
  });
  app.get(`${API_ROOT}/openapi.json`, (context) => context.json(describeApi()));

  app.route("/", createDashboard());
  app.route("/v1", createBouncerApi(service));

  app.use(async (_, next) => service.store.refresh().then(next));
  app.use(requireToken(service));
  app.route(API_ROOT, createBackupApi(service, log));
  app.use(
    bodyLimit({
      maxSize: REQUEST_BYTES_MAX,
      onError: (context) => fail(context, 413, "the body is too long"),
    }),
  );
  app.get(`${API_ROOT}/events`, (context) => {
    const stream =
      context.req.method === "HEAD" ? new Blob([]).stream() : events.subscribe(context.get("key"));
    return context.body(stream, 200, { "content-type": "text/event-stream" });
  });
  app.get(BLOCKLIST, async (context) => {
    const rule = context.req.query("rule");
    const bans = await service.banService.bans(
      rule === undefined ? rule : service.scheduler.ruleNamed(rule).name,
    );
    return context.text(bans.map(({ target }) => `${target}\n`).join(""));
  });
  for (const route of ROUTES) {
    app.on(route.method, API_ROOT + route.path, async (context) => {
      const caller = {
        address: getConnInfo(context).remote.address ?? "an unknown address",
        isAdministrator: context.get("key") === undefined,
      };
      const input = await inputOf(route, context);
      return context.json((await route.handle(service, input, caller)) as object);
    });
  }

  app.notFound((context) =>
    fail(context, 404, `there is no such route; see ${API_ROOT}/openapi.json`),
  );
  app.onError((error, context) => {
    if (error instanceof WidespreadError) return fail(context, statusOf(error), error.message);
    log.error({ err: error }, "a request failed");
    return fail(context, 500, "the request failed; see the coordinator's log");
  });
  return app;
}

function fail(context: Context, status: ContentfulStatusCode, error: string): Response {
  return context.json({ error }, status);
}

/**
 * Refuses requests that another site's page makes through a browser. Those have a foreign `Origin`
 * or, with DNS rebinding against a loopback server, a `Host` that is not loopback.
 */
function refuseOtherSites(listensOn: string): MiddlewareHandler {
  return async (context, next) => {
    context.header("cache-control", "no-store");
    const { host, hostname } = new URL(context.req.url);
    const origin = context.req.header("origin");
    const isForeign = origin !== undefined && origin.replace(/^https?:\/\//, "") !== host;
    const isRebound = LOOPBACK.test(listensOn) && !LOOPBACK.test(hostname);
    return isForeign || isRebound
      ? fail(context, 403, "requests from another site, or under another name, are refused")
      : next();
  };
}

function bearerOf(context: Context): string {
  return /^Bearer +(\S+)$/i.exec(context.req.header("authorization") ?? "")?.[1] ?? "";
}

function isAdministrator({ token }: Service, credential: string): boolean {
  return hashCredential(credential) === hashCredential(token);
}

/** Lets the administrator's token do anything, and a read-only key make GET requests. */
function requireToken(service: Service): MiddlewareHandler<Environment> {
  return async (context, next) => {
    const credential = bearerOf(context);
    if (isAdministrator(service, credential)) return next();

    // Many firewalls cannot send a header when they fetch a list, so the key may be in the URL.
    const inUrl = context.req.path === BLOCKLIST ? context.req.query("key") : undefined;
    const key = service.members.authenticate("reader", inUrl ?? credential)?.name;
    if (key === undefined) {
      context.header("www-authenticate", "Bearer");
      return fail(context, 401, "give a valid token or key, as `Authorization: Bearer TOKEN`");
    }
    context.set("key", key);
    return context.req.method === "GET"
      ? next()
      : fail(context, 403, "this key is read-only; use the administrator's token");
  };
}

/**
 * Merges a request's query, body and path parameters, and checks them against the route's schema.
 */
async function inputOf(
  { input }: Route,
  { req: request }: Context,
): Promise<Record<string, unknown>> {
  const text = request.method === "POST" ? await request.text() : "";
  let body: unknown;
  try {
    body = JSON.parse(text || "{}");
  } catch (error) {
    throw new UsageError("the body is not JSON", { cause: error });
  }

  const { data, error } = input.safeParse({
    ...request.query(),
    ...(body as object),
    ...request.param(),
  });
  if (!error) return data;

  const [{ path, message }] = error.issues;
  throw new UsageError([...path, message].join(": "), { cause: error });
}

function statusOf(error: WidespreadError): ContentfulStatusCode {
  if (error instanceof NotFound) return 404;
  if (error instanceof Conflict) return 409;
  if (error instanceof StorageError || error instanceof Unavailable) return 503;
  return error instanceof UsageError ? 400 : 422;
}
