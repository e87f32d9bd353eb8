// The API's routes that list, explain, make and undo bans. `routes.ts` includes them in its table.
import * as z from "zod";
import {
  type ExemptionView,
  auditView,
  banView,
  exemptionView,
  unbanView,
  whyView,
} from "../../fleet/ban-views.js";
import { NOTE_LENGTH_MAX } from "../../limits.js";
import { duration } from "../../platform/setting-types.js";
import { listExemptions, showBan } from "../bans/ban-lists.js";
import type { Attribution } from "../bans/hand-bans.js";
import { explainAddress } from "../bans/why.js";
import { mapPage, pageByKey, pageOf, paging } from "./paging.js";
import { type Caller, type Route, route } from "./route.js";

const note = z.string().max(NOTE_LENGTH_MAX).optional();
const action = z.strictObject({
  range: z.string(),
  by: note.describe("Who does it, for the record. By default, the caller's address."),
  reason: note.describe("Why, for the record."),
});

function attributionOf({ by, reason }: z.infer<typeof action>, caller: Caller): Attribution {
  return { by: by || `the API at ${caller.address}`, reason };
}

const keyOfExemption = ({ range, reason, monitor, rules, since }: ExemptionView): string =>
  [reason, range, monitor, rules?.join(), since].join(" ");

export const BAN_ROUTES: readonly Route[] = [
  route({
    method: "get",
    path: "/bans",
    summary: "The bans that are in force by target, and then those that dry runs would make",
    input: paging,
    output: pageOf(banView),
    async handle({ banService }, query) {
      const all = [
        ...(await banService.bans()).map((ban) => ({ ban, isDryRun: false })),
        ...(await banService.dryRunBans()).map((ban) => ({ ban, isDryRun: true })),
      ];
      const page = pageByKey(
        all,
        ({ ban, isDryRun }) => `${Number(isDryRun)}-${ban.target}`,
        query,
      );
      return mapPage(page, ({ ban, isDryRun }) => showBan(ban, isDryRun, banService));
    },
  }),
  route({
    method: "post",
    path: "/bans",
    summary: "Ban an address or a network by hand, on the whole fleet",
    input: action.extend({ for: duration }),
    output: banView,
    handle: ({ banTasks }, input, caller) =>
      banTasks.manual.ban(input.range, input.for, attributionOf(input, caller)),
  }),
  route({
    method: "post",
    path: "/unbans",
    summary: "Lift the bans on an address or a range, and keep rounds from renewing them",
    input: action.extend({ for: duration.prefault("7d") }),
    output: unbanView,
    handle: ({ banTasks }, input, caller) =>
      banTasks.manual.unban(input.range, input.for, attributionOf(input, caller)),
  }),
  route({
    method: "get",
    path: "/exemptions",
    summary: "The addresses that are spared, by reason. Reserved and private ranges are not listed",
    input: paging,
    output: pageOf(exemptionView),
    async handle({ banService }, query) {
      const byKey = new Map(
        (await listExemptions(banService)).map((one) => [keyOfExemption(one), one]),
      );
      const sorted = [...byKey].sort(([a], [b]) => (a < b ? -1 : 1));
      const page = pageByKey(sorted, ([key]) => key, query);
      return mapPage(page, ([, exemption]) => exemption);
    },
  }),
  route({
    method: "delete",
    path: "/exemptions",
    summary: "End the unban of exactly this range, or the trust in this address",
    input: action,
    output: z.strictObject({}),
    async handle({ banTasks }, input, caller) {
      await banTasks.manual.removeExemption(input.range, attributionOf(input, caller));
      return {};
    },
  }),
  route({
    method: "get",
    path: "/why",
    summary: "Why an address is banned or is not. A read-only key gets nothing quoted from logs",
    input: z.strictObject({
      address: z.string().optional().describe("By default, the caller's own."),
    }),
    output: whyView,
    handle: (service, { address }, caller) =>
      explainAddress(service, address ?? caller.address, caller.isAdministrator),
  }),
  route({
    method: "get",
    path: "/audit",
    summary: "Who has banned, unbanned or removed what, the latest first",
    input: paging,
    output: pageOf(auditView),
    handle({ banService }, { limit, after }) {
      const rest = banService.audit
        .entries()
        .filter(([name]) => after === undefined || name < after);
      return {
        items: rest.slice(0, limit).map(([, entry]) => entry),
        next: rest.length > limit ? rest[limit - 1][0] : undefined,
      };
    },
  }),
];
