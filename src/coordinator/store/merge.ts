// Copies the records of one store into another by ordinary writes, so that the target can stay in
// use. A restore, the mending of a cluster and the move into a cluster all do this. It deletes no
// record and undoes no revocation, and it is safe to run again after any failure.
import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import type { FleetSecret } from "../../fleet/messages.js";
import type { SqliteStore } from "./sqlite.js";
import {
  BATCH_FINDINGS,
  type FindingRecord,
  type Member,
  RESTORED,
  type Store,
  pagesOf,
  pagesOfFindings,
} from "./store.js";

/**
 * The setting that holds the highest id of a copied round. In a cluster, a new round's id is this
 * offset plus its entry's sequence number.
 */
export const ROUND_OFFSET = "roundOffset";

/** These settings describe the store that has them, or have a rule of their own below. */
const UNCOPIED = ["origin", "founded", "secret", ROUND_OFFSET, RESTORED];

const WRITES_AT_ONCE = 64;

/** Copies all records, and the settings that `isWanted` picks. Those replace the target's. */
export async function mergeStores(
  from: SqliteStore,
  to: Store,
  isWanted: (setting: string) => boolean,
): Promise<void> {
  await mergeRevocations(from, to);
  await mergeSecret(from, to);
  await mergeMembers(from, to);

  const present = await to.settings("");
  const settings = [...(await from.settings(""))].filter(
    ([name, value]) =>
      isWanted(name) && !UNCOPIED.includes(name) && !isDeepStrictEqual(value, present.get(name)),
  );
  await to.set(Object.fromEntries(settings));

  await mergeRounds(from, to);
  await mergeFindings(from, to);
  await mergeAlerts(from, to);
}

export async function mergeRevocations(from: Store, to: Store): Promise<void> {
  const known = new Set((await to.revocations()).map(({ hash }) => hash));
  const missing = (await from.revocations()).filter(({ hash }) => !known.has(hash));
  await writeInBatches(missing, (member) => to.revokeMember(member, member.revokedAt ?? 0));
}

/** If the two stores have different members of one name, the one enrolled later keeps the name. */
async function mergeMembers(from: Store, to: Store): Promise<void> {
  const keyOf = ({ role, name }: Member): string => `${role} ${name}`;
  const members = await from.members();
  const present = new Map((await to.members()).map((member) => [keyOf(member), member]));
  const revoked = new Map((await to.revocations()).map(({ hash, revokedAt }) => [hash, revokedAt]));

  await writeInBatches([...members], async (member) => {
    const rival = present.get(keyOf(member));
    const revokedAt = revoked.get(member.hash);
    if (rival) {
      const isRivalRevoked = rival.revokedAt !== undefined;
      const isOlder = member.createdAt <= rival.createdAt;
      if (rival.hash === member.hash || revokedAt !== undefined || isOlder) return;
      if (!isRivalRevoked) await to.revokeMember(rival, member.createdAt);
    }
    await to.addMember({ ...member, revokedAt });
  });

  const monitors = members.filter(({ role, lastSeenAt }) => role === "monitor" && lastSeenAt);
  await to.markSeen(new Map(monitors.map(({ name, lastSeenAt = 0 }) => [name, lastSeenAt])));
}

/** A secret that has been replaced never comes back, since a revoked monitor may know it. */
async function mergeSecret(from: Store, to: Store): Promise<void> {
  const given = (await from.setting("secret")) as FleetSecret | undefined;
  const present = (await to.setting("secret")) as FleetSecret | undefined;
  if (!given || (present && (present.epoch > given.epoch || present.value === given.value))) return;

  // A monitor names only the epoch of its secret, so two secrets in use with one epoch need a third.
  const isAmbiguous =
    present?.epoch === given.epoch && (await to.members()).some(({ role }) => role === "monitor");
  const secret = isAmbiguous
    ? { epoch: given.epoch + 1, value: randomBytes(24).toString("base64url") }
    : given;
  await to.set({ secret });
}

async function mergeRounds(from: Store, to: Store): Promise<void> {
  const last = (await from.rounds({ limit: 1 })).items.at(0)?.id ?? 0;
  const offset = ((await to.setting(ROUND_OFFSET)) as number | undefined) ?? 0;
  if (last > offset) await to.set({ [ROUND_OFFSET]: last });

  for await (const rounds of pagesOf((after) => from.rounds({ limit: BATCH_FINDINGS, after }))) {
    await writeInBatches(rounds, async ({ id, ...round }) => {
      const { items } = await to.rounds({ limit: 1, after: String(id + 1) });
      if (!isDeepStrictEqual(items.at(0), { id, ...round })) await to.addRound(round, id);
    });
  }
}

/** If both stores have a finding, the record that changed last stays. */
async function mergeFindings(from: Store, to: Store): Promise<void> {
  const timeOf = ({ lastSeenAt, clearedAt = 0 }: FindingRecord): number =>
    Math.max(lastSeenAt, clearedAt);

  for await (const page of pagesOfFindings(from, { status: "all" })) {
    for (const rule of new Set(page.map((finding) => finding.rule))) {
      const findings = page.filter((finding) => finding.rule === rule);
      const present = await to.findingsById(
        rule,
        findings.map(({ id }) => id),
      );
      const times = new Map(present.map((finding) => [finding.id, timeOf(finding)]));
      const newer = findings.filter((finding) => timeOf(finding) > (times.get(finding.id) ?? -1));
      if (newer.length > 0) await to.putFindings(newer);
    }
  }
}

async function mergeAlerts(from: SqliteStore, to: Store): Promise<void> {
  for (const { receiver } of await from.countAlerts())
    for (const alert of await from.alerts(receiver)) await to.addAlert([receiver], alert);
}

async function writeInBatches<T>(items: T[], write: (item: T) => Promise<unknown>): Promise<void> {
  while (items.length > 0) await Promise.all(items.splice(0, WRITES_AT_ONCE).map(write));
}
