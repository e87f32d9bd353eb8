// Sends the exemptions, and the bans of rules that share them, to the monitors that block.
import type { ToMonitor } from "../../fleet/messages.js";
import type { Log } from "../../platform/log.js";
import { describeError } from "../../platform/system-errors.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import type { SessionManager } from "../sessions/session-manager.js";
import type { Session } from "../sessions/session.js";
import type { Store } from "../store/store.js";
import type { BanService } from "./ban-service.js";

/** A long list is sent in parts of this many entries, which fit into one message. */
const PART_ENTRIES = 5000;

/** Each monitor that connects changes the exemptions, so changes are gathered for this long. */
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
    const { exemptions } = banService;
    exemptions.on("change", () => this.#flushSoon());
    store.events.on("round", ({ rule }) => {
      if (banService.rules.some(({ name, block }) => name === rule && block?.share))
        this.#flushSoon();
    });
    members.on("revoked", ({ role, name }) => {
      if (role === "monitor") exemptions.setMonitorAddresses(name, []);
    });
    sessionManager.on("arrival", (session) => {
      const { member, addresses, blocks } = session.handshake;
      exemptions.setMonitorAddresses(member.name, addresses);
      if (!blocks) return;

      // The monitor must know whom to spare before its first round.
      sendAll([session], this.#exemptionMessages());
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
        sendAll(sessions, this.#exemptionMessages());
        sendAll(sessions, await this.#sharedBanMessages());
      }
      await banService.exemptions.saveMonitorAddresses();
    } catch (error) {
      log.error({}, describeError(error));
    }
  }

  #exemptionMessages(): ToMonitor[] {
    return partsOf(this.parts.banService.exemptions.all()).map(([exemptions, place]) => ({
      type: "exemptions",
      ...place,
      exemptions,
    }));
  }

  /** A ban is sent with the time that is left of it, since a monitor's clock may differ. */
  async #sharedBanMessages(): Promise<ToMonitor[]> {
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

/** Cuts a list into parts, each with its place in the whole. An empty list has one part. */
function partsOf<T>(all: readonly T[]): [T[], { offset: number; more: boolean }][] {
  return Array.from({ length: Math.max(1, Math.ceil(all.length / PART_ENTRIES)) }, (_, part) => {
    const [offset, end] = [part * PART_ENTRIES, (part + 1) * PART_ENTRIES];
    return [all.slice(offset, end), { offset, more: end < all.length }];
  });
}

function sendAll(sessions: readonly Session[], messages: readonly ToMonitor[]): void {
  for (const { link } of sessions) for (const message of messages) link.send(message);
}
