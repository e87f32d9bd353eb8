// Raises a `login` alert when an address that a rule has found has logged in by guessing.
//
// The report and the finding may come in either order, and at any node. So each node watches for
// both, and asks for a task in the rule's lane, which raises the alert and stores that it has.
import { spellRange, widen } from "../../fleet/range-spelling.js";
import type { Rule } from "../../fleet/rule.js";
import { LOGIN_REPORTS_MAX } from "../../limits.js";
import type { Log } from "../../platform/log.js";
import type { Outbox } from "../alerts/outbox.js";
import type { Store } from "../store/store.js";
import type { BanService } from "./ban-service.js";
import { DeferredTask } from "./deferred-task.js";
import { findingsAbout } from "./finding-lookup.js";
import type { LoginFact } from "./login-facts.js";
import type { RuleLanes } from "./rule-lanes.js";
import { type Changes, SettingGroup, type TimeCorrection, mergeChanges } from "./setting-group.js";

const TASK = "login alerts";
const GATHER_MS = 50;

/** A node of the first release that takes the task does nothing, so it is asked for again. */
const ASK_AGAIN_MS = 3000;

/** Reports give only a login's age, so two times this close are those of one login. */
const SAME_LOGIN_MS = 5000;

/** `status` names this many logins, and counts the rest. */
const LOGINS_NAMED = 10;

type Login = Pick<LoginFact, "monitor" | "address" | "user" | "since" | "until">;

export class LoginAlerts {
  /** By rule, the logins whose alert has been raised. Only the rule's lane adds to them. */
  readonly #alerted: SettingGroup<readonly Login[]>;
  readonly #watcher: DeferredTask;

  constructor(
    private readonly parts: {
      store: Store;
      banService: BanService;
      scheduler: RuleLanes;
      outbox: Outbox;
      log: Log;
    },
  ) {
    const { store, scheduler, log } = parts;
    this.#alerted = new SettingGroup(store, "login-alerts/");
    this.#watcher = new DeferredTask(() => this.#askForAlerts(), log);
    scheduler.defineTask(TASK, (rule) => this.#raiseAlerts(rule));
  }

  async start(): Promise<void> {
    await this.#alerted.load();
    this.parts.banService.on("change", () => this.#watcher.schedule(GATHER_MS));
    this.#watcher.schedule(0);
  }

  stop(): Promise<void> {
    return this.#watcher.stop();
  }

  /** One line for each login that has raised an alert, for as long as its monitor reports it. */
  problems(): string[] {
    const alerted = this.parts.banService.rules.flatMap((rule) =>
      this.#reportedFor(rule).filter(matcherOf(this.#alertedFor(rule))),
    );
    const logins = [...new Set(alerted)].sort((a, b) => b.since - a.since);
    const lines = logins
      .slice(0, LOGINS_NAMED)
      .map(
        ({ monitor, address, since }) =>
          `${monitor}: ${address} may have guessed a password: its login at ${new Date(since).toISOString()} followed failures that look like guessing; see \`widespread why ${address}\``,
      );
    const more = logins.length - lines.length;
    return more > 0 ? [...lines, `${more} more logins have followed guessing`] : lines;
  }

  toCorrectTimes(correct: TimeCorrection): Changes {
    const changes = [...this.#alerted.values]
      .filter(([, logins]) => logins.some(({ since }) => correct(since) !== since))
      .map(([rule, logins]) =>
        this.#alerted.toPut(
          rule,
          logins.map((login) => ({ ...login, since: correct(login.since) })),
        ),
      );
    return mergeChanges(changes);
  }

  async #askForAlerts(): Promise<void> {
    const { banService, scheduler } = this.parts;
    for (const rule of banService.rules) {
      if ((await this.#dueFor(rule)).length === 0) continue;
      scheduler.requestTask(rule.name, TASK).catch(() => undefined);
      this.#watcher.schedule(ASK_AGAIN_MS);
    }
  }

  async #raiseAlerts(rule: Rule): Promise<void> {
    const { store, outbox, log } = this.parts;
    // The lane's last holder may have raised some of them.
    await store.confirm();
    const due = await this.#dueFor(rule);
    if (due.length === 0) return;

    for (const { monitor, address, user, since } of due) {
      const time = Math.round(since);
      await outbox.raise(
        {
          type: "login",
          rule: rule.name,
          time: Date.now(),
          login: { monitor, address, time, user },
        },
        [rule.name, monitor, address, time, user ?? ""],
      );
      log.error(
        { rule: rule.name, monitor, address, user },
        "a login has succeeded after failures that look like guessing",
      );
    }
    await store.set(this.#alerted.toPut(rule.name, [...this.#worthKeeping(rule), ...due]));
  }

  /** A login that is no longer reported is kept for a while, in case it is reported again. */
  #worthKeeping(rule: Rule): Login[] {
    const isReported = matcherOf(this.#reportedFor(rule));
    const logins = this.#alertedFor(rule);
    const others = logins.filter((login) => !isReported(login) && login.until > Date.now());
    return [...others.slice(-LOGIN_REPORTS_MAX), ...logins.filter(isReported)];
  }

  /** The logins without an alert whose address is a finding that is active, or is still banned. */
  async #dueFor(rule: Rule): Promise<Login[]> {
    const { store, banService } = this.parts;
    const isAlerted = matcherOf(this.#alertedFor(rule));
    const facts = this.#reportedFor(rule).filter((fact) => !isAlerted(fact));

    const addresses = facts.map(({ first }) => first);
    const targets = new Set(
      (await findingsAbout(store, rule, addresses))
        .filter((finding) => finding.clearedAt === undefined || banService.statusOf(finding))
        .map(({ event }) => event.src_ip),
    );
    return facts
      .filter(({ first }) => targets.size > 0 && targets.has(spellRange(widen(first, rule.prefix))))
      .map(({ monitor, address, user, since, until }) => ({
        monitor,
        address,
        user,
        since,
        until,
      }));
  }

  #reportedFor({ name }: Rule): LoginFact[] {
    const facts = this.parts.banService.logins.current("guessed", Date.now());
    return facts.filter(({ rules }) => rules.includes(name));
  }

  #alertedFor({ name }: Rule): readonly Login[] {
    return this.#alerted.values.get(name) ?? [];
  }
}

/** Returns a test for whether a login is one of these. */
function matcherOf(logins: readonly Login[]): (login: Login) => boolean {
  const placeOf = ({ monitor, address }: Login): string => `${monitor} ${address}`;
  const byPlace = new Map<string, Login[]>(logins.map((login) => [placeOf(login), []]));
  for (const login of logins) byPlace.get(placeOf(login))?.push(login);

  return (login) =>
    (byPlace.get(placeOf(login)) ?? []).some(
      ({ since, user }) =>
        Math.abs(since - login.since) <= SAME_LOGIN_MS &&
        (user === login.user || user === undefined || login.user === undefined),
    );
}
