// What `bans`, `exemptions`, `unban` and `why` show. A coordinator's API and a monitor's control
// socket give the same shapes, so one command serves both. They must keep working for good.
import * as z from "zod";

const time = z.string().meta({ format: "date-time" });

export const banView = z.object({
  target: z.string().describe("An address, or a network with its prefix length."),
  rule: z.string().optional().describe("Absent for a ban by hand."),
  since: time,
  until: time,
  dryRun: z.boolean().optional().describe("True if its rule is in a dry run, and bans nothing."),
  by: z.string().optional().describe("Who made a ban by hand."),
  reason: z.string().optional().describe("Why it was made by hand."),
});
export type BanView = z.infer<typeof banView>;

export const exemptionView = z.object({
  range: z.string(),
  reason: z
    .string()
    .describe(
      "allow-listed, in the fleet, unbanned, logged in, withdrawn, proxy, reserved or private.",
    ),
  rules: z.array(z.string()).optional().describe("The rules that it holds for; all if absent."),
  monitor: z.string().optional().describe("The monitor that it comes from."),
  since: time.optional(),
  until: time.optional(),
  by: z.string().optional().describe("Who made an unban."),
  note: z.string().optional().describe("Why an unban was made."),
});
export type ExemptionView = z.infer<typeof exemptionView>;

export const unbanView = z.object({
  until: time,
  lifted: z.int().describe("How many bans it has ended."),
  networks: z
    .array(z.string())
    .optional()
    .describe("Banned networks that reach beyond the range. Each is lifted whole until `until`."),
});
export type UnbanView = z.infer<typeof unbanView>;

/** One entry of the record of who has banned or unbanned what. */
export const auditView = z.object({
  time,
  action: z.enum(["ban", "unban", "remove exemption"]),
  range: z.string(),
  until: time.optional(),
  by: z.string(),
  reason: z.string().optional(),
});
export type AuditView = z.infer<typeof auditView>;

export const whyView = z.object({
  address: z.string(),
  banned: z.boolean(),
  bans: z.array(banView).describe("The bans that cover it, those of dry runs included."),
  exemptions: z
    .array(exemptionView)
    .describe("What spares it, whether or not a rule would ban it."),
  findings: z.array(
    z.object({
      rule: z.string(),
      event: z.record(z.string(), z.string()),
      firstSeen: time,
      lastSeen: time,
      cleared: time.optional(),
      monitors: z
        .array(z.object({ monitor: z.string(), time }))
        .describe("Who saw it, each with when it was first counted there."),
      notBlocked: z.string().optional().describe("Why it is spared, though its rule blocks."),
    }),
  ),
  guessedLogins: z
    .array(z.object({ monitor: z.string(), time, user: z.string().optional() }))
    .describe("Where it has logged in after failures that look like guessing."),
  evidence: z
    .array(z.object({ monitor: z.string(), lines: z.array(z.string()) }))
    .describe("Log lines, from the monitors that share them. Strangers wrote this text."),
  history: z.array(auditView).describe("The latest bans and unbans by hand that cover it."),
});
export type WhyView = z.infer<typeof whyView>;

/** The commands that work on a coordinator and on a monitor alike. `for` is a time such as `7d`. */
export interface BanAdmin {
  bans(): Promise<BanView[]>;
  exemptions(): Promise<ExemptionView[]>;
  why(address: string): Promise<WhyView>;
  unban(request: { range: string; for: string; by: string; reason?: string }): Promise<UnbanView>;
  /** Ends the unban of exactly this range, or the trust in this address. Throws if there is none. */
  removeExemption(request: { range: string; by: string }): Promise<void>;
}
