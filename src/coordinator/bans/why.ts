// Gathers all that the coordinator knows about one address, for `widespread why`.
import type * as z from "zod";
import { WidespreadError } from "../../errors.js";
import { type AddressRange, contains } from "../../fleet/address-ranges.js";
import { Allowlist } from "../../fleet/allowlist.js";
import type { AuditView, ExemptionView, WhyView } from "../../fleet/ban-views.js";
import { evidenceLines, type evidenceQuestion } from "../../fleet/logins.js";
import { overlaps, rangesMeantBy, readRange, spellRange } from "../../fleet/range-spelling.js";
import { EVIDENCE_MONITORS_MAX, WHY_ENTRIES_MAX } from "../../limits.js";
import { isoTime } from "../../platform/iso-time.js";
import type { FleetConnections } from "../sessions/fleet-connections.js";
import type { FindingRecord, Store } from "../store/store.js";
import { listExemptions, showBan } from "./ban-lists.js";
import type { BanService } from "./ban-service.js";
import { overrides } from "./exemptions.js";
import { findingsAbout } from "./finding-lookup.js";

const EVIDENCE_PATIENCE_MS = 2000;
const HISTORY_ENTRIES = 5;

interface Parts {
  readonly store: Store;
  readonly banService: BanService;
  readonly connections: FleetConnections;
}

/**
 * `text` is an address, or a network as `bans` lists it. Only with `showsLogs` does the answer have
 * anything that is quoted from a log: the evidence, and the names of accounts.
 */
export async function explainAddress(
  parts: Parts,
  text: string,
  showsLogs: boolean,
): Promise<WhyView> {
  const { banService, connections } = parts;
  const range = readRange(text);
  const address = spellRange(range);
  const findings = await findingsCovering(parts, range);

  const now = Date.now();
  const handBans = banService.handBans.running(now).filter((ban) => contains(ban, range));
  const { bans, dryRunBans } = banService.decideAbout(findings, handBans);
  const guesses = banService.logins.current("guessed", now, range).slice(0, WHY_ENTRIES_MAX);

  // An exemption of any address in a network lifts the network's ban, so it is part of the answer.
  const targets = [...findings.map(({ event }) => readRange(event.src_ip)), ...handBans];
  const widest = targets.reduce((wide, one) => (contains(one, wide) ? one : wide), range);

  const witnesses = [...guesses.map(({ monitor }) => monitor), ...findings.flatMap(holdersOf)];
  return {
    address,
    banned: bans.length > 0,
    bans: [
      ...bans.map((ban) => showBan(ban, false, banService)),
      ...dryRunBans.map((ban) => showBan(ban, true, banService)),
    ],
    exemptions: await exemptionsOf(banService, bans.length > 0 ? range : widest, address),
    findings: findings.slice(0, WHY_ENTRIES_MAX).map((one) => showFinding(one, banService)),
    guessedLogins: guesses.map(({ monitor, since, user }) => ({
      monitor,
      time: isoTime(since),
      user: showsLogs ? user : undefined,
    })),
    evidence: showsLogs ? await askForEvidence(connections, witnesses, address) : [],
    history: historyOf(banService, range),
  };
}

const holdersOf = ({ monitors }: FindingRecord): readonly string[] => monitors;

/** The latest first. */
async function findingsCovering(
  { store, banService }: Parts,
  range: AddressRange,
): Promise<FindingRecord[]> {
  const lists = banService.rules.map((rule) => findingsAbout(store, rule, [range.first]));
  return (await Promise.all(lists))
    .flat()
    .filter(({ event }) => contains(readRange(event.src_ip), range))
    .sort((a, b) => b.lastSeenAt - a.lastSeenAt);
}

function showFinding(finding: FindingRecord, banService: BanService): WhyView["findings"][number] {
  const { rule, event, monitors, firstSeenAt, lastSeenAt, clearedAt } = finding;
  const joinedAt = new Map(finding.joinedAt);
  const status = banService.statusOf(finding);
  return {
    rule,
    event,
    firstSeen: isoTime(firstSeenAt),
    lastSeen: isoTime(lastSeenAt),
    cleared: clearedAt === undefined ? undefined : isoTime(clearedAt),
    monitors: monitors.map((monitor) => ({
      monitor,
      time: isoTime(joinedAt.get(monitor) ?? firstSeenAt),
    })),
    notBlocked: status && "spared" in status ? status.spared : undefined,
  };
}

/** The listed exemptions that overlap a range, and the built-in one of the address. */
async function exemptionsOf(
  banService: BanService,
  range: AddressRange,
  address: string,
): Promise<ExemptionView[]> {
  const now = Date.now();
  const handBans = banService.handBans.running(now).filter((ban) => contains(ban, range));
  const overridden = banService.unbans
    .running(now)
    .filter((unban) => handBans.some((ban) => overrides(ban, unban)))
    .map((unban) => unban.range);
  const lists = await Promise.all(
    rangesMeantBy(range).map((one) => listExemptions(banService, one)),
  );
  const listed = lists
    .flat()
    .filter(({ range, reason }) => reason !== "unbanned" || !overridden.includes(range))
    .slice(0, WHY_ENTRIES_MAX);

  const reason = new Allowlist([], now).reasonToSpare(address, false);
  if (reason !== "private") return reason ? [{ range: address, reason }, ...listed] : listed;

  const blocking = banService.rules.filter(({ block }) => block);
  const sparing = blocking.flatMap(({ name, block }) => (block?.private ? [] : name));
  if (sparing.length === 0 && blocking.length > 0) return listed;
  const rules = sparing.length < blocking.length ? sparing : undefined;
  return [{ range: address, reason, rules }, ...listed];
}

function historyOf({ audit }: BanService, range: AddressRange): AuditView[] {
  const history: AuditView[] = [];
  for (const [, entry] of audit.entries()) {
    if (history.length === HISTORY_ENTRIES) break;
    if (overlaps(readRange(entry.range), range)) history.push(entry);
  }
  return history;
}

/** A monitor that does not answer, or whose answer is not valid, is left out. */
async function askForEvidence(
  connections: FleetConnections,
  monitors: readonly string[],
  address: string,
): Promise<WhyView["evidence"]> {
  const asked: z.infer<typeof evidenceQuestion> = { ask: "evidence", address };
  const question = Buffer.from(`${JSON.stringify(asked)}\n`);
  const sharing = [...new Set(monitors)].filter(
    (monitor) => connections.sessions.get(monitor)?.sharesEvidence,
  );

  const answers = sharing.slice(0, EVIDENCE_MONITORS_MAX).map(async (monitor) => {
    try {
      const answer = await connections.call(monitor, question, EVIDENCE_PATIENCE_MS);
      const lines = evidenceLines.safeParse(JSON.parse(answer.toString())).data ?? [];
      return lines.length > 0 ? [{ monitor, lines }] : [];
    } catch (error) {
      if (error instanceof WidespreadError || error instanceof SyntaxError) return [];
      throw error;
    }
  });
  return (await Promise.all(answers)).flat();
}
