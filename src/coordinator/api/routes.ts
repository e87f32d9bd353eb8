// The table of the API's JSON routes. Both the server and the OpenAPI description are made from it.
import * as z from "zod";
import { findUnfedRules } from "../../fleet/unfed-rules.js";
import { SKEW_MS_MAX } from "../../limits.js";
import { plainName } from "../../platform/setting-types.js";
import { trace } from "../../traceback/core/messages.js";
import { DEFAULT_SKEW_MS, formsToTrace } from "../../traceback/core/stm.js";
import { BAN_ROUTES } from "./ban-routes.js";
import { mapPage, pageByName, pageOf, paging } from "./paging.js";
import { type Route, route } from "./route.js";
import * as views from "./views.js";

const emptyObject = z.strictObject({});
const named = z.strictObject({ name: plainName });
const tracing = z.strictObject({
  at: plainName.describe("The last router before the victim."),
  skewMs: z.number().min(0).max(SKEW_MS_MAX).default(DEFAULT_SKEW_MS),
});

export const ROUTES: readonly Route[] = [
  route({
    method: "get",
    path: "/status",
    summary: "The fleet, and each rule with its last round",
    input: emptyObject,
    output: views.statusView,
    async handle(service) {
      const { store, members, connections, scheduler, outbox } = service;
      const enrolled = members.enrolled().length;
      const counts = await store.countFindings();
      const rules = scheduler.rules.map(async (rule) => {
        const { items } = await store.rounds({ rule: rule.name, limit: 1 });
        return views.showRule(rule, enrolled, counts.get(rule.name) ?? 0, items.at(0));
      });
      const unfed = findUnfedRules(scheduler.rules, connections.sessions.values());
      return {
        enrolled,
        connected: connections.sessions.size,
        rules: await Promise.all(rules),
        problems: [
          service.problem() ?? [],
          service.banTasks.problems(),
          await outbox.problems(),
          [...unfed.values()],
        ].flat(),
      };
    },
  }),
  route({
    method: "get",
    path: "/findings",
    summary: "Findings, the oldest first",
    input: paging.extend({
      rule: plainName.optional(),
      status: z.enum(["active", "cleared", "all"]).default("active"),
    }),
    output: pageOf(views.findingView),
    async handle({ store, scheduler, banService }, query) {
      // A misspelt name must not look like a rule that has found nothing.
      if (query.rule !== undefined && query.status === "active") scheduler.ruleNamed(query.rule);
      return mapPage(await store.findings(query), (finding) =>
        views.showFinding(finding, banService),
      );
    },
  }),
  route({
    method: "get",
    path: "/rules/:name/findings",
    summary: "Search and sort a rule's active findings",
    input: named.extend({
      text: z.string().default("").describe("A part of a value, or of a holder's name."),
      sort: z.enum(["monitors", "firstSeen", "roundsInARow", "event"]).default("monitors"),
      offset: z.coerce.number().int().min(0).default(0),
      limit: paging.shape.limit,
    }),
    output: z.object({ items: z.array(views.findingView), total: z.int() }),
    async handle({ store, scheduler, banService }, { name, ...search }) {
      const { items, total } = await store.searchFindings({
        ...search,
        rule: scheduler.ruleNamed(name).name,
      });
      return { items: items.map((finding) => views.showFinding(finding, banService)), total };
    },
  }),
  route({
    method: "get",
    path: "/rules/:name/finding",
    summary: "One finding, active or cleared; none if there is no such",
    input: named.extend({ id: z.string().default("") }),
    output: z.object({ finding: views.findingView.optional() }),
    async handle({ store, banService }, { name, id }) {
      const finding = (await store.findingsById(name, [id])).at(0);
      return { finding: finding && views.showFinding(finding, banService) };
    },
  }),
  route({
    method: "get",
    path: "/rules/:name/holders",
    summary: "How many of a rule's active findings have each number of holders",
    input: named,
    output: z.object({ items: z.array(z.object({ monitors: z.int(), findings: z.int() })) }),
    handle: async ({ store, scheduler }, { name }) => ({
      items: await store.countHolders(scheduler.ruleNamed(name).name),
    }),
  }),
  route({
    method: "get",
    path: "/rounds",
    summary: "Rounds, the latest first",
    input: paging.extend({ rule: plainName.optional() }),
    output: pageOf(views.roundView),
    handle: async ({ store }, query) => mapPage(await store.rounds(query), views.showRound),
  }),
  route({
    method: "post",
    path: "/rules/:name/rounds",
    summary: "Run a round now, and wait for it",
    input: named,
    output: views.roundView,
    handle: async ({ scheduler }, { name }) => views.showRound(await scheduler.runRound(name)),
  }),
  ...BAN_ROUTES,
  route({
    method: "post",
    path: "/traces",
    summary: "Trace a packet back to where it came in",
    input: tracing.extend({
      packet: z.base64().describe("From its IP header on. The first 256 bytes are plenty."),
      time: z.iso.datetime({ offset: true }),
    }),
    output: trace,
    handle: ({ traces }, { packet, time, ...rest }) =>
      traces.trace({
        ...rest,
        forms: formsToTrace(Buffer.from(packet, "base64")),
        time: Date.parse(time),
      }),
  }),
  route({
    method: "post",
    path: "/rules/:name/traces",
    summary: "Trace the packet of a finding that the monitor `at` has kept",
    input: tracing.extend({ ...named.shape, id: z.string() }),
    output: trace,
    handle: ({ traces, scheduler }, { name, id, at, skewMs }) =>
      traces.traceFinding(scheduler.ruleNamed(name).name, id, at, skewMs),
  }),
  route({
    method: "post",
    path: "/reload",
    summary: "Read the configuration file again",
    input: emptyObject,
    output: z.object({ rules: z.array(z.string()) }),
    async handle(service) {
      await service.reload();
      return { rules: service.scheduler.rules.map(({ name }) => name) };
    },
  }),

  route({
    method: "get",
    path: "/monitors",
    summary: "Monitors and their health, by name",
    input: paging,
    output: pageOf(views.monitorView),
    handle: ({ members, connections }, query) =>
      mapPage(pageByName(members.all("monitor"), query), (member) =>
        views.showMonitor(member, connections),
      ),
  }),
  route({
    method: "post",
    path: "/monitors",
    summary: "Enroll a monitor",
    input: named.extend({ private: z.boolean().default(false) }),
    output: z.object({ token: z.string().describe("The join token. It cannot be had again.") }),
    handle: async (service, input) => ({ token: await service.enroll(input.name, input.private) }),
  }),
  route({
    method: "delete",
    path: "/monitors/:name",
    summary: "Revoke a monitor, at once",
    input: named,
    output: emptyObject,
    handle: ({ members }, { name }) => members.revoke("monitor", name).then(() => ({})),
  }),
  route({
    method: "post",
    path: "/secret",
    summary: "Replace the fleet's secret",
    input: emptyObject,
    output: z.object({ epoch: z.int() }),
    handle: async ({ members }) => ({ epoch: await members.replaceSecret() }),
  }),
  route({
    method: "post",
    path: "/token",
    summary: "Replace the administrator's token",
    input: emptyObject,
    output: z.object({ token: z.string() }),
    handle: async (service) => ({ token: await service.replaceToken() }),
  }),

  route({
    method: "get",
    path: "/keys",
    summary: "Read-only keys, by name",
    input: paging,
    output: pageOf(views.keyView),
    handle: ({ members }, query) =>
      mapPage(pageByName(members.all("reader"), query), views.showKey),
  }),
  route({
    method: "post",
    path: "/keys",
    summary: "Make a read-only key",
    input: named,
    output: z.object({ key: z.string().describe("It cannot be had again.") }),
    handle: async ({ members }, { name }) => ({ key: await members.add("reader", name) }),
  }),
  route({
    method: "delete",
    path: "/keys/:name",
    summary: "Revoke a read-only key, at once",
    input: named,
    output: emptyObject,
    handle: ({ members }, { name }) => members.revoke("reader", name).then(() => ({})),
  }),
];
