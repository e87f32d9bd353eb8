// One real cluster node with its replica, member registry and rule scheduler. Only its links to
// monitors are fake: they lead straight to the monitors' real side of the protocol.
import { EventEmitter } from "node:events";
import { joinCluster } from "../../../src/cluster/node.js";
import { RuleScheduler } from "../../../src/coordinator/rounds/rule-scheduler.js";
import { MemberRegistry } from "../../../src/coordinator/sessions/member-registry.js";
import { eventSetOf } from "../../../src/events/event-set.js";
import { writtenRules } from "../../../src/fleet/rule.js";
import { RoundParticipant } from "../../../src/monitor/uplink/round-participant.js";
import { roundOf } from "../../../src/protocol/frames.js";

const [written] = writtenRules.parse([{ name: "r", key: ["line"], threshold: 2, every: "1d" }]);
export const RULE = { ...written, goal: { ...written.goal, shards: 3 } };

export const NATS_SETTINGS = { servers: ["nats://127.0.0.1:1"], name: "widespread" };

export class SimulatedNode {
  /** The running process, if any. Once it has joined, it has the coordinator's parts. */
  process;

  constructor(clock, folder, log) {
    Object.assign(this, { clock, folder, log });
  }

  get parts() {
    return this.process?.parts;
  }

  get isReady() {
    return this.parts !== undefined && this.parts.backend.problem() === undefined;
  }

  start() {
    if (this.process) return;
    this.process = { databases: new Set(), cutUntil: 0 };
    this.clock.after(0, () => this.#boot().catch((error) => this.#exit(error)), this.process);
  }

  /** Ends the process at once. What SQLite has committed stays. */
  kill() {
    if (!this.process) return;
    this.process.isDead = true;
    this.parts?.sessions.dropAll();
    for (const database of this.process.databases) database.close();
    this.process = undefined;
  }

  /** Runs `work` in the node's process, if it has joined. A refusal is logged. */
  ask(work) {
    const { parts, process, log } = this;
    const refuse = (error) => log.warn({}, `refused: ${error.message}`);
    if (parts) this.clock.after(0, () => work(parts).catch(refuse), process);
  }

  async #boot() {
    const { folder: data, log, process } = this;
    const stopped = new Promise(() => {});
    const backend = await joinCluster({
      nats: NATS_SETTINGS,
      data,
      log,
      stopped,
      initialSettings: {},
    });
    const { store, jobs } = backend;
    const members = await MemberRegistry.open(store, log);
    const sessions = new FakeSessions(members);
    const { executor } = backend.connect(sessions);
    const outbox = { receiversOf: () => [] };
    const scheduler = new RuleScheduler({ store, jobs, members, executor, outbox, log });
    await scheduler.applyPolicy({ rules: [RULE], patience: 3000, retention: 86_400_000 });
    process.parts = { backend, store, members, sessions, scheduler };
  }

  #exit(error) {
    this.log.error({}, `the process exits: ${error.stack}`);
    this.kill();
  }
}

class FakeSessions extends EventEmitter {
  sessions = new Map();
  clones = new Map();
  #listeners = new Map();

  constructor(members) {
    super();
    this.members = members;
  }

  admit(name, events) {
    const input = {
      rule: RULE,
      catchUp: async () => {},
      isIncomplete: () => false,
      freeze: (key) => eventSetOf(events, "text", key),
      applyRound() {},
    };
    const deliver = (message) => {
      if (this.sessions.get(name) !== session) return;
      if (message.type === "leave") this.#listeners.get(message.round)?.leave(name, message.reason);
      else this.#listeners.get(roundOf(message))?.receive(name, message);
    };
    const participant = new RoundParticipant({
      secret: () => this.members.secret.value,
      inputOf: () => input,
      send: (message) => setTimeout(() => deliver(message), 20),
      ended() {},
    });
    const session = { participant, answersPing: async () => true, countUnsolicited() {} };
    this.sessions.set(name, session);
    this.emit("change", name);
  }

  isConnected(name) {
    return this.sessions.has(name);
  }

  send(name, message) {
    const { participant } = this.sessions.get(name) ?? {};
    if (message.type === "round") participant?.announce(message);
    else void participant?.receive(message);
  }

  listen(round, listener) {
    this.#listeners.set(round, listener);
    return () => this.#listeners.delete(round);
  }

  disconnect(name, reason) {
    this.sessions.get(name)?.participant.abandon();
    if (!this.sessions.delete(name)) return;
    for (const listener of this.#listeners.values()) listener.leave(name, reason);
    this.emit("change", name);
  }

  /** Frees the monitors' rounds, and tells nobody. */
  dropAll() {
    for (const { participant } of this.sessions.values()) participant.abandon();
  }
}
