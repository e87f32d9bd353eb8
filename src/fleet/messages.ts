// The JSON messages between a monitor and a coordinator, beside the binary ones of rounds.
// docs/protocol.md specifies it.
import * as z from "zod";
import { MessageError } from "../errors.js";
import { FORMS_VERSION } from "../events/text.js";
import { DURATION_MS_MAX, RULES_MAX, URLS_MAX } from "../limits.js";
import { plainName } from "../platform/setting-types.js";
import { WIRE_VERSION } from "../protocol/frames.js";
import { exemption } from "./allowlist.js";
import { health } from "./health.js";
import { loginReport } from "./logins.js";
import { ruleOnWire } from "./rule.js";

const LINK_VERSION = 1;

/** A monitor offers each combination of versions that it speaks, and the coordinator picks one. */
export const SUBPROTOCOL = `widespread.${LINK_VERSION}.${WIRE_VERSION}.${FORMS_VERSION}`;

/** The headers of a monitor's request, beside `authorization`. */
export const INSTANCE_HEADER = "widespread-instance";
export const EPOCH_HEADER = "widespread-epoch";
export const ADDRESSES_HEADER = "widespread-addresses";
export const BLOCKS_HEADER = "widespread-blocks";
export const TRACES_HEADER = "widespread-traces";
export const EVIDENCE_HEADER = "widespread-evidence";

/** The WebSocket close code for a monitor that has just been revoked. */
export const REVOKED = 4001;

/** The time between pings. Both ends close a link that is silent for two and a half times this. */
export const HEARTBEAT_MS = 15_000;

export const fleetSecret = z.object({ epoch: z.int().min(0), value: z.string().min(16) });
export type FleetSecret = z.infer<typeof fleetSecret>;

const toMonitor = z.discriminatedUnion("type", [
  z.object({ type: z.literal("secret"), secret: fleetSecret }),
  z.object({ type: z.literal("rules"), rules: z.array(ruleOnWire).max(RULES_MAX) }),
  z.object({
    type: z.literal("exemptions"),
    offset: z.int().min(0),
    more: z.boolean(),
    exemptions: z.array(exemption),
  }),
  z.object({
    type: z.literal("shared"),
    offset: z.int().min(0),
    more: z.boolean(),
    bans: z.array(
      z.object({
        target: z.string().regex(/^[\da-f:.]+(\/\d+)?$/),
        leftMs: z.number().max(DURATION_MS_MAX),
        blocksPrivate: z.boolean(),
        /** The rule that shares it. A ban by hand has `byHand` instead, and perhaps a `reason`. */
        rule: plainName.optional(),
        byHand: z.boolean().optional(),
        reason: z.string().optional(),
        /** How long ago the ban began. */
        ageMs: z.number().optional(),
      }),
    ),
  }),
  z.object({
    type: z.literal("directions"),
    urls: z.array(z.url({ protocol: /^wss?$/ })).max(URLS_MAX),
    silenceMs: z.number().min(1000),
  }),
  z.object({ type: z.literal("round"), round: z.int(), rule: plainName, exact: z.boolean() }),
]);
export type ToMonitor = z.infer<typeof toMonitor>;

const toCoordinator = z.discriminatedUnion("type", [
  z.object({ type: z.literal("health"), health }),
  z.object({
    type: z.literal("logins"),
    offset: z.int().min(0),
    more: z.boolean(),
    logins: z.array(loginReport),
  }),
  z.object({
    type: z.literal("leave"),
    round: z.int(),
    reason: z.string().transform((text) => text.slice(0, 300)),
  }),
]);
export type ToCoordinator = z.infer<typeof toCoordinator>;

export const readToMonitor = readerOf(toMonitor);
export const readToCoordinator = readerOf(toCoordinator);

/** The reader returns undefined for a message of an unknown type, which is from a later release. */
function readerOf<T>(schema: z.ZodType<T>): (text: string) => T | undefined {
  return (text) => {
    let content: unknown;
    try {
      content = JSON.parse(text);
    } catch {
      throw new MessageError("malformed", "a message is not JSON");
    }

    const { data, error } = schema.safeParse(content);
    if (!error || error.issues[0].path.join() === "type") return data;
    throw new MessageError("malformed", "a message lacks a field, or has one of the wrong kind");
  };
}
