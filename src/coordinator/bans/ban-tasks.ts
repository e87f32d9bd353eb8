// Creates, starts and stops the parts that act on bans and logins. `BanService` only answers.
import type { Log } from "../../platform/log.js";
import type { Outbox } from "../alerts/outbox.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import type { SessionManager } from "../sessions/session-manager.js";
import type { Store } from "../store/store.js";
import { BanPublisher } from "./ban-publisher.js";
import type { BanService } from "./ban-service.js";
import { LoginAlerts } from "./login-alerts.js";
import { LoginIntake } from "./login-intake.js";
import { ManualActions } from "./manual-actions.js";
import type { RuleLanes } from "./rule-lanes.js";
import { TimeRepair } from "./time-repair.js";
import { WithdrawalRounds } from "./withdrawal-rounds.js";

export class BanTasks {
  readonly manual: ManualActions;
  readonly timeRepair: TimeRepair;

  readonly #publisher: BanPublisher;
  readonly #intake: LoginIntake;
  readonly #guessedLogins: LoginAlerts;
  readonly #withdrawalRounds: WithdrawalRounds;

  constructor(parts: {
    store: Store;
    banService: BanService;
    members: MemberRegistry;
    sessionManager: SessionManager;
    scheduler: RuleLanes;
    outbox: Outbox;
    log: Log;
  }) {
    const { handBans, unbans, logins } = parts.banService;
    this.manual = new ManualActions(parts);
    this.#publisher = new BanPublisher(parts);
    this.#intake = new LoginIntake({ ...parts, logins });
    this.#guessedLogins = new LoginAlerts(parts);
    this.#withdrawalRounds = new WithdrawalRounds(parts);
    this.timeRepair = new TimeRepair(parts, [handBans, unbans, logins, this.#guessedLogins]);
    parts.sessionManager.on("logins", (monitor, list) => this.#intake.receive(monitor, list));
  }

  /** Call it once the rules are in force, and before monitors can connect. */
  async start(): Promise<void> {
    await this.#guessedLogins.start();
    await this.timeRepair.run();
    await this.#publisher.start();
  }

  problems(): string[] {
    return [...this.#guessedLogins.problems(), ...this.#intake.problems()];
  }

  async stop(): Promise<void> {
    const parts = [this.#publisher, this.#intake, this.#guessedLogins, this.#withdrawalRounds];
    await Promise.all([...parts, this.timeRepair].map((part) => part.stop()));
  }
}
