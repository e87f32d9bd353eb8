// What a monitor tells its coordinator about logins, and the log lines that it may be asked for.
import * as z from "zod";
import { DURATION_MS_MAX, RULES_MAX } from "../limits.js";
import { plainName } from "../platform/setting-types.js";

/**
 * One fact about one address. A monitor sends the whole list of its facts when it connects and when
 * the list changes. Times are relative, since clocks differ.
 */
export const loginReport = z.object({
  /**
   * `trusted`: it has logged in, and is not to be banned. `proxy`: it forwards for many clients, and
   * is not to be banned. `withdrawn`: its login has withdrawn `events` from this monitor's window.
   * `guessed`: it has logged in after failures that look like guessing.
   */
  kind: z.enum(["trusted", "proxy", "withdrawn", "guessed"]),
  address: z.string().regex(/^[\da-f:.]{2,45}$/),
  /** The rules for which this holds. Only exact rules are reported. */
  rules: z.array(plainName).max(RULES_MAX),
  /** How long ago it happened, and for how much longer it holds. */
  ageMs: z.number().min(0).max(DURATION_MS_MAX),
  leftMs: z.number().min(0).max(DURATION_MS_MAX),
  /** For `withdrawn`, the events' canonical bytes in base64url, which are the ids of findings. */
  events: z.array(z.string()).optional(),
  /** For `guessed`, the account. Only a monitor with `share_evidence` names it. */
  user: z.string().max(256).optional(),
});
export type LoginReport = z.infer<typeof loginReport>;

/** A call to a monitor that shares its evidence. The answer is `evidenceLines`, as JSON. */
export const evidenceQuestion = z.object({ ask: z.literal("evidence"), address: z.string() });

/** The last few log lines that were evidence against an address, the oldest first. */
export const evidenceLines = z.array(z.string().max(1024)).max(16);
