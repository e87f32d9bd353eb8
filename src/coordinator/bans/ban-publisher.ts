// Keeps the monitors that block told of who is exempt, and of the bans that rules share.
import type { ToMonitor } from "../../fleet/messages.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import type { SessionManager } from "../sessions/session-manager.js";
import type { Session } from "../sessions/session.js";
import type { Store } from "../store/store.js";
import type { BanService } from "./ban-service.js";

/** So many entries fit into one message. */
const PART_ENTRIES = 5000;

/** When a fleet connects, each monitor is news. They are passed on together. */
const GATHER_MS = 200;

export class BanPublisher {
  #timer: NodeJS.Timeout | undefined;
  #work = Promise.resolve();
  #isStopped = false;

  constructor(
    private readonly parts: {
      store: Store;
      banService: BanService;
      sessionManager: SessionManager;
      members: MemberRegistry;
      log: Log;
    },
  ) {
    const { store, banService, sessionManager, members } = parts;
    banService.on("change", () => this.#flushSoon());
    store.events.on("round", ({ rule }) => {
      banService.forgetBans();
      if (banService.rules.some(({ name, block }) => name === rule && block?.share))
        this.#flushSoon();
    });
    store.events.on("changes", () => banService.forgetBans());
    members.on(
      "revoked",
      ({ role, name }) => role === "monitor" && banService.noteAddresses(name, []),
    );
    sessionManager.on("arrival", (session) => {
      const { member, addresses, blocks } = session.handshake;
      banService.noteAddresses(member.name, addresses);
      if (!blocks) return;
      // It must know whom to spare before its first round.
      tell([session], this.#exemptions());
      this.#flushSoon();
    });
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#work.then(() => this.#flush());
  }

  #flushSoon(): void {
    if (this.#isStopped) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#work = this.#work.then(() => this.#flush());
    }, GATHER_MS);
  }

  async #flush(): Promise<void> {
    const { banService, sessionManager, log } = this.parts;
    const sessions = [...sessionManager.sessions.values()].filter(
      ({ handshake }) => handshake.blocks,
    );
    try {
      if (sessions.length > 0) {
        tell(sessions, this.#exemptions());
        tell(sessions, await this.#shared());
      }
      await banService.saveAddresses();
    } catch (error) {
      log.error({}, describeError(error));
    }
  }

  #exemptions(): ToMonitor[] {
    return partsOf(this.parts.banService.exemptions()).map(([exemptions, place]) => ({
      type: "exemptions",
      ...place,
      exemptions,
    }));
  }

  /** They carry the time that is left, since clocks differ. */
  async #shared(): Promise<ToMonitor[]> {
    const { banService } = this.parts;
    const lists = banService.rules.map(async ({ name, block }) =>
      (block?.share ? await banService.bans(name) : []).map(({ target, until }) => ({
        target,
        leftMs: until - Date.now(),
        blocksPrivate: block?.private === true,
      })),
    );
    return partsOf((await Promise.all(lists)).flat()).map(([bans, place]) => ({
      type: "shared",
      ...place,
      bans,
    }));
  }
}

/** An empty list has one part. */
function partsOf<T>(all: readonly T[]): [T[], { offset: number; more: boolean }][] {
  return Array.from({ length: Math.max(1, Math.ceil(all.length / PART_ENTRIES)) }, (_, part) => {
    const [offset, end] = [part * PART_ENTRIES, (part + 1) * PART_ENTRIES];
    return [all.slice(offset, end), { offset, more: end < all.length }];
  });
}

function tell(sessions: readonly Session[], messages: readonly ToMonitor[]): void {
  for (const { link } of sessions) for (const message of messages) link.send(message);
}
