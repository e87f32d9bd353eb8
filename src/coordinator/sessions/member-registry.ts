// Keeps the members (enrolled monitors and read-only API keys) and the fleet's secret in memory, in
// step with the store, and checks credentials against them.
import { createHash, randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import { Conflict, LimitError, NotFound } from "../../errors.js";
import type { FleetSecret } from "../../fleet/messages.js";
import { MONITORS_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import { Mutex } from "../../platform/mutex.js";
import { describeError } from "../../platform/system-errors.js";
import type { Member, Store } from "../store/store.js";

type Role = Member["role"];

/** The prefix of the settings that say, for each epoch, which rotation of the secret has won it. */
const EPOCH_CLAIM = "epoch/";

export const newCredential = (): string => randomBytes(24).toString("base64url");

/**
 * Hashes a credential for storage. Credentials are long and random, so a fast hash is enough, and
 * the time that a look-up by hash takes reveals nothing.
 */
export const hashCredential = (credential: string): string =>
  createHash("sha256").update(credential).digest("base64url");

export class MemberRegistry extends EventEmitter<{ revoked: [Member]; secret: [] }> {
  readonly #byName = new Map<string, Member>();
  /** The members that have not been revoked, by the hash of their credential. */
  readonly #byHash = new Map<string, Member>();
  readonly #rotations = new Mutex();
  #enrolledCount: number | undefined;
  /** The stored secret with the highest epoch. It differs from `secret` only for a moment. */
  #newestSecret: FleetSecret;

  private constructor(
    private readonly store: Store,
    public secret: FleetSecret,
  ) {
    super();
    this.#newestSecret = secret;
  }

  static async open(store: Store, log: Log): Promise<MemberRegistry> {
    const first: FleetSecret = { epoch: 0, value: newCredential() };
    const members = new MemberRegistry(store, await store.setOnce("secret", first));
    store.events.on("member", (member) => members.#updateIndexes(member));
    store.events.on("setting", (name, value) => {
      if (name !== "secret") return;
      members.secret = value as FleetSecret;
      members.emit("secret");
      if (members.secret.epoch >= members.#newestSecret.epoch)
        members.#newestSecret = members.secret;
      members
        .#restoreNewestSecret()
        .catch((error: unknown) =>
          log.error({}, `an older secret is in force; rotate it again: ${describeError(error)}`),
        );
    });
    for (const member of await store.members()) members.#updateIndexes(member);
    return members;
  }

  /** Returns the members with this role, including revoked ones, sorted by name. */
  all(role: Role): Member[] {
    return [...this.#byName.values()]
      .filter((member) => member.role === role)
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Returns the sorted names of the monitors that have not been revoked. */
  enrolled(): string[] {
    return this.all("monitor").flatMap(({ name, revokedAt }) =>
      revokedAt === undefined ? name : [],
    );
  }

  countEnrolled(): number {
    return (this.#enrolledCount ??= this.enrolled().length);
  }

  named(role: Role, name: string): Member | undefined {
    return this.#byName.get(`${role} ${name}`);
  }

  authenticate(role: Role, credential: string): Member | undefined {
    const member = this.#byHash.get(hashCredential(credential));
    return member?.role === role ? member : undefined;
  }

  /**
   * Adds a member and returns its credential. Only a hash is stored, so it cannot be shown again.
   */
  async add(role: Role, name: string, isPrivate = false): Promise<string> {
    if (this.#byHash.size >= MONITORS_MAX)
      throw new LimitError(`a fleet may have ${MONITORS_MAX} monitors and keys`);

    const credential = newCredential();
    const member = {
      role,
      name,
      hash: hashCredential(credential),
      isPrivate,
      createdAt: Date.now(),
    };
    if (await this.store.addMember(member)) return credential;
    throw new Conflict(
      `there is a ${role} named ${name} already; revoke it first, or choose another name`,
    );
  }

  async revoke(role: Role, name: string): Promise<void> {
    const member = this.named(role, name);
    if (!member || member.revokedAt !== undefined)
      throw new NotFound(`there is no ${role} named ${name}, or it has been revoked already`);
    await this.store.revokeMember(member, Date.now());
  }

  /**
   * Replaces the fleet's secret, and returns the new epoch. Enrolled monitors, except private ones,
   * are sent the new secret over their links.
   */
  replaceSecret(): Promise<number> {
    return this.#rotations.runExclusive(async () => {
      const epoch = await this.#claimEpoch();
      if (epoch > this.#newestSecret.epoch)
        await this.store.set({ secret: { epoch, value: newCredential() } });
      await this.#restoreNewestSecret();
      return epoch;
    });
  }

  /** Brings the registry up to date with the store. Rejects if that cannot be guaranteed. */
  confirm(): Promise<void> {
    return this.store.confirm();
  }

  /** Returns an epoch that no other rotation has. Of two claims, the store keeps the first. */
  async #claimEpoch(): Promise<number> {
    const claim = newCredential();
    // A released node writes no claim, so first read the secret that it may have stored.
    await this.store.refresh();
    for (let epoch = this.#newestSecret.epoch + 1; ; epoch++)
      if ((await this.store.setOnce(`${EPOCH_CLAIM}${epoch}`, claim)) === claim) return epoch;
  }

  /**
   * Two nodes may store their secrets in the wrong order, and nodes of every release use the last
   * one. So any node that sees the epoch go back stores the newest secret again.
   */
  async #restoreNewestSecret(): Promise<void> {
    if (this.secret.epoch < this.#newestSecret.epoch)
      await this.store.set({ secret: this.#newestSecret });
  }

  #updateIndexes(member: Member): void {
    this.#enrolledCount = undefined;
    this.#byName.set(`${member.role} ${member.name}`, member);
    if (member.revokedAt === undefined) this.#byHash.set(member.hash, member);
    else if (this.#byHash.delete(member.hash)) this.emit("revoked", member);
  }
}
