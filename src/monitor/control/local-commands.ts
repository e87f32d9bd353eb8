// Lets commands look at a monitor and unban there, with the coordinator down.
//
// A running monitor answers on a Unix socket in its folder. If none is running, the command opens
// the folder's store itself, and the same code answers.
import type { BanAdmin } from "../../fleet/ban-views.js";
import type { Health } from "../../fleet/health.js";
import { StorageError } from "../../platform/database.js";
import { MonitorState } from "../monitor-state.js";
import { MonitorBanAdmin } from "./monitor-ban-admin.js";
import { type ControlRequest, askMonitor } from "./socket.js";

/** What `status` shows for a monitor's folder. */
export interface MonitorStatus {
  readonly name: string;
  readonly running: boolean;
  /** Whether it has a link to a coordinator. */
  readonly connected: boolean;
  /** How many bans it has. */
  readonly bans: number;
  readonly health: Health;
}

export interface ControlTarget {
  readonly state: MonitorState;
  readonly status: () => Omit<MonitorStatus, "name" | "bans">;
  /** Stores a change of the exemptions, and resolves once it is in force. */
  readonly afterChange: () => Promise<void>;
}

export async function answerControl(
  target: ControlTarget,
  request: ControlRequest,
): Promise<unknown> {
  const { state } = target;
  const admin = new MonitorBanAdmin(state, target.afterChange);
  switch (request.ask) {
    case "status":
      return {
        name: state.name,
        bans: state.bans.decide(Date.now()).bans.length,
        ...target.status(),
      };
    case "bans":
      return admin.bans();
    case "exemptions":
      return admin.exemptions();
    case "why":
      return admin.why(request.address);
    case "unban":
      return admin.unban(request);
    case "removeExemption":
      return admin.removeExemption(request);
  }
}

/** The commands' way to the monitor of a folder. `onStopped` is called if that is not running. */
export class MonitorClient implements BanAdmin {
  constructor(
    private readonly folder: string,
    private readonly onStopped: () => void = () => undefined,
  ) {}

  status(): Promise<MonitorStatus> {
    return this.#ask({ ask: "status" });
  }

  bans(): ReturnType<BanAdmin["bans"]> {
    return this.#ask({ ask: "bans" });
  }

  exemptions(): ReturnType<BanAdmin["exemptions"]> {
    return this.#ask({ ask: "exemptions" });
  }

  why(address: string): ReturnType<BanAdmin["why"]> {
    return this.#ask({ ask: "why", address });
  }

  unban(request: Parameters<BanAdmin["unban"]>[0]): ReturnType<BanAdmin["unban"]> {
    return this.#ask({ ask: "unban", ...request });
  }

  removeExemption(request: Parameters<BanAdmin["removeExemption"]>[0]): Promise<void> {
    return this.#ask({ ask: "removeExemption", ...request });
  }

  async #ask<Result>(request: ControlRequest): Promise<Result> {
    const reply = await askMonitor(this.folder, request);
    if (reply) return reply.result as Result;

    const result = await answerFromStore(this.folder, request);
    this.onStopped();
    return result as Result;
  }
}

async function answerFromStore(data: string, request: ControlRequest): Promise<unknown> {
  const ignore = (): void => undefined;
  const log = { info: ignore, warn: ignore, error: ignore };
  const state = new MonitorState({ data, sources: [], log, report: ignore });
  try {
    state.ruleSet.setRules(state.knownRules ?? []);
    const rules = state.ruleSet.all.map((rule) => rule.health());
    const health = { rules, problems: [], outages: [...state.membership.outages] };
    const afterChange = (): Promise<void> => {
      state.save();
      return state.diskFailure
        ? Promise.reject(new StorageError(state.diskFailure))
        : Promise.resolve();
    };
    const status = () => ({ running: false, connected: false, health });
    return await answerControl({ state, status, afterChange }, request);
  } finally {
    state.store?.close();
  }
}
