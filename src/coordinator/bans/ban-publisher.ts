// Sends the exemptions, the bans by hand and the bans of rules that share them to the monitors that
// block. A list is sent whole, when it has changed, when a monitor connects, and now and then.
import { createHash } from "node:crypto";
import type { ExemptionOnWire } from "../../fleet/allowlist.js";
import type { DecidedBan } from "../../fleet/ban-policy.js";
import type { ToMonitor } from "../../fleet/messages.js";
import { readRange, spellRange, without } from "../../fleet/range-spelling.js";
import { MESSAGE_BYTES_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import type { SessionManager } from "../sessions/session-manager.js";
import type { Session } from "../sessions/session.js";
import { BY_HAND, type BanService } from "./ban-service.js";
import { DeferredTask } from "./deferred-task.js";

/** A long list is sent in parts of about this size, which leaves room in a message. */
const PART_BYTES = MESSAGE_BYTES_MAX / 2;

/** Each monitor that connects changes the exemptions, so changes are gathered for this long. */
const GATHER_MS = 200;

/** A monitor counts a ban's time by its own clock. In case that was set, lists are sent again. */
const RESEND_MS = 5 * 60_000;

type SharedBan = DecidedBan & { blocksPrivate: boolean; byHand?: boolean; reason?: string };

export class BanPublisher {
  readonly #task: DeferredTask;
  /** The exemptions that end withdrawn bans, as of the last flush. */
  #withdrawals: ExemptionOnWire[] = [];
  /** For each kind of list, the digest of the one that each session was last sent. */
  readonly #sent = {
    exemptions: new WeakMap<Session, string>(),
    shared: new WeakMap<Session, string>(),
  };

  constructor(
    private readonly parts: {
      banService: BanService;
      sessionManager: SessionManager;
      members: MemberRegistry;
      log: Log;
    },
  ) {
    const { banService, sessionManager, members, log } = parts;
    const { exemptions } = banService;
    this.#task = new DeferredTask(() => this.#flush(), log);
    banService.on("change", () => this.#task.schedule(GATHER_MS));
    members.on("revoked", ({ role, name }) => {
      if (role === "monitor") exemptions.setMonitorAddresses(name, []);
    });
    sessionManager.on("arrival", (session) => {
      const { member, addresses, blocks } = session.handshake;
      exemptions.setMonitorAddresses(member.name, addresses);
      if (!blocks) return;

      // The monitor must know whom to spare before its first round.
      this.#sendExemptions([session]);
      this.#task.schedule(GATHER_MS);
    });
  }

  /** Call it before monitors can connect, so that the first exemptions that they get are whole. */
  start(): Promise<void> {
    return this.#task.run();
  }

  async stop(): Promise<void> {
    await this.#task.stop();
    await this.parts.banService.exemptions.saveMonitorAddresses().catch(() => undefined);
  }

  async #flush(): Promise<void> {
    const { banService, sessionManager } = this.parts;
    this.#withdrawals = await this.#exemptionsOfWithdrawnBans();

    const sessions = [...sessionManager.sessions.values()].filter(
      ({ handshake }) => handshake.blocks,
    );
    if (sessions.length > 0) {
      this.#sendExemptions(sessions);
      this.#sendSharedBans(sessions, await this.#sharedBans());
      // A ban comes back when the unban or the trust that has lifted it ends.
      const sharing = banService.rules.flatMap(({ name, block }) => (block?.share ? name : []));
      const validUntil = await banService.validUntil([BY_HAND, ...sharing]);
      this.#task.schedule(Math.max(GATHER_MS, validUntil - Date.now()));
    }
    await banService.exemptions.saveMonitorAddresses();
  }

  /**
   * A monitor of the first release takes these for plain unbans. So they leave out what is banned
   * by hand, and that of a dry run is not sent while its target is really banned.
   */
  async #exemptionsOfWithdrawnBans(): Promise<ExemptionOnWire[]> {
    const { banService } = this.parts;
    const handBans = banService.handBans.running(Date.now());
    const exemptions: ExemptionOnWire[] = [];
    for (const { target, rule, until } of await banService.withdrawnBans()) {
      const range = readRange(target);
      const isDryRun = banService.rules.some(({ name, block }) => name === rule && block?.dryRun);
      if (isDryRun && (await banService.overlapping(range)).length > 0) continue;

      for (const part of without(range, handBans))
        exemptions.push({ range: spellRange(part), reason: "unbanned", rule, until });
    }
    return exemptions;
  }

  async #sharedBans(): Promise<SharedBan[]> {
    const { banService } = this.parts;
    const ofRules = banService.rules.map(async ({ name, block }) => {
      const bans = block?.share ? await banService.bans(name) : [];
      return bans.map((ban) => ({ ...ban, blocksPrivate: block?.private === true }));
    });
    const [byHand, ...others] = await Promise.all([banService.bans(BY_HAND), ...ofRules]);
    const attributed = byHand.map((ban) => {
      const { reason } = banService.handBans.stored.values.get(ban.target) ?? {};
      return { ...ban, blocksPrivate: true, byHand: true, reason };
    });
    return [...attributed, ...(others.flat() as SharedBan[])];
  }

  #sendExemptions(sessions: readonly Session[]): void {
    const all = [...this.parts.banService.exemptions.all(Date.now()), ...this.#withdrawals];
    this.#sendIfChanged(sessions, "exemptions", all, () =>
      partsOf(all).map(([exemptions, place]) => ({ type: "exemptions", ...place, exemptions })),
    );
  }

  /** A ban is sent with its age and the time that is left of it, since clocks may differ. */
  #sendSharedBans(sessions: readonly Session[], all: readonly SharedBan[]): void {
    this.#sendIfChanged(sessions, "shared", all, () => {
      const now = Date.now();
      const relative = all.map(({ since, until, ...ban }) => ({
        ...ban,
        leftMs: until - now,
        ageMs: Math.max(0, now - since),
      }));
      return partsOf(relative).map(([bans, place]) => ({ type: "shared", ...place, bans }));
    });
  }

  #sendIfChanged(
    sessions: readonly Session[],
    kind: "exemptions" | "shared",
    list: readonly object[],
    makeMessages: () => ToMonitor[],
  ): void {
    const period = Math.floor(performance.now() / RESEND_MS);
    const digest = createHash("sha256")
      .update(JSON.stringify([period, list]))
      .digest("base64");
    const outdated = sessions.filter((session) => this.#sent[kind].get(session) !== digest);
    const messages = outdated.length > 0 ? makeMessages() : [];
    for (const session of outdated) {
      this.#sent[kind].set(session, digest);
      for (const message of messages) session.link.send(message);
    }
  }
}

/** Cuts a list into parts, each with its place in the whole. An empty list has one part. */
function partsOf<T>(all: readonly T[]): [T[], { offset: number; more: boolean }][] {
  const offsets = [0];
  let bytes = 0;
  all.forEach((entry, index) => {
    if (bytes > PART_BYTES) {
      offsets.push(index);
      bytes = 0;
    }
    bytes += Buffer.byteLength(JSON.stringify(entry));
  });
  return offsets.map((offset, part) => [
    all.slice(offset, offsets.at(part + 1)),
    { offset, more: part + 1 < offsets.length },
  ]);
}
