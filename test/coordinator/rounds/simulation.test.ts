// Both ends of the link, as the daemons run them, on a network that delays, repeats and breaks.
import { expect, test } from "vitest";
import { LiveRound } from "../../../src/coordinator/rounds/live-round.js";
import { eventSetOf } from "../../../src/events/event-set.js";
import { textsOf } from "../../../src/events/text.js";
import { writtenRules } from "../../../src/fleet/rule.js";
import { RoundParticipant } from "../../../src/monitor/uplink/round-participant.js";
import { findingsOf } from "../../../src/protocol/findings.js";
import { randomSets, seeded } from "../../support/random.js";

const SECRET = { epoch: 0, value: "the secret of a simulated fleet" };

class Simulation {
  now = 0;
  agenda = [];
  /** By name: its events, its link if it has one, and its answer in the current round. */
  monitors = new Map();

  constructor(random, rule, sets) {
    Object.assign(this, { random, rule });
    sets.forEach((events, i) =>
      this.monitors.set(`m${i}`, {
        name: `m${i}`,
        events,
        slowness: random.pick([5, 5, 5, 50, 50, 900]),
      }),
    );
    for (const monitor of this.monitors.values()) this.connect(monitor);
  }

  after(ms, act) {
    this.agenda.push({ at: this.now + ms, act });
  }

  /** One direction of a link: in order, late, and now and then twice. */
  channel(monitor, link, deliver) {
    let busyUntil = 0;
    const carry = (message) => {
      busyUntil = Math.max(busyUntil, this.now + this.random.below(monitor.slowness)) + 0.001;
      this.after(busyUntil - this.now, () => link.isUp && deliver(message));
    };
    return (message) => {
      carry(message);
      if (this.random.next() < 0.1) this.after(this.random.below(40), () => carry(message));
    };
  }

  connect(monitor) {
    const link = (monitor.link = { isUp: true });
    const input = {
      rule: this.rule,
      catchUp: () => new Promise((resolve) => this.after(this.random.below(30), resolve)),
      isIncomplete: () => false,
      freeze: (key) => eventSetOf(monitor.events, "text", key),
      applyRound: (passed, outcome) =>
        (monitor.answer = { events: passed.flatMap(textsOf), outcome }),
    };
    const send = this.channel(monitor, link, (message) =>
      message instanceof Uint8Array
        ? this.round?.receive(monitor.name, message)
        : message.round === this.round?.number && this.round.leave(monitor.name, message.reason),
    );
    link.rounds = new RoundParticipant({
      secret: () => SECRET.value,
      inputOf: () => input,
      send,
      ended() {},
    });
    link.send = this.channel(monitor, link, (message) =>
      message instanceof Uint8Array ? link.rounds.receive(message) : link.rounds.announce(message),
    );
  }

  /** As after a lost link or a restart. The coordinator may learn of it late. */
  disconnect(monitor) {
    const { link } = monitor;
    if (!link?.isUp) return;
    link.isUp = false;
    link.rounds.abandon();
    this.after(this.random.pick([0, 20, 3000]), () => {
      monitor.link = undefined;
      this.round?.leave(monitor.name, "its link was lost");
      this.after(this.random.below(200), () => this.connect(monitor));
    });
  }

  /** Returns nothing if the coordinator is restarted in the middle. */
  async runRound(threshold) {
    const { random, monitors, rule } = this;
    let hasEnded = false;
    const order = {
      rule,
      threshold,
      monitors: [...monitors.keys()],
      nonce: random.bytes(16),
      secret: SECRET,
      patienceMs: 1000,
    };
    const lines = {
      isConnected: (name) => !!monitors.get(name).link,
      send: (name, message) => monitors.get(name).link?.send(message),
    };
    const round = new LiveRound(order, lines, () => (hasEnded = true));
    // The switchboard hands a round only its own messages.
    this.round = {
      number: round.number,
      leave: round.leave.bind(round),
      receive: (name, message) =>
        Buffer.from(message).readUInt32LE(2) === round.number && round.receive(name, message),
    };
    const tick = () => this.round && !hasEnded && (round.tick(100), this.after(100, tick));

    for (const monitor of monitors.values()) {
      monitor.answer = undefined;
      if (random.next() < 0.15) this.after(random.below(400), () => this.disconnect(monitor));
    }
    if (random.next() < 0.1) {
      this.after(random.below(200), () => {
        for (const monitor of monitors.values()) this.disconnect(monitor);
        if (!hasEnded) this.round = undefined;
      });
    }
    round.start();
    tick();

    while (this.agenda.length > 0) {
      const [next] = this.agenda.splice(
        this.agenda.reduce((first, { at }, i) => (at < this.agenda[first].at ? i : first), 0),
        1,
      );
      this.now = next.at;
      next.act();
      await Promise.resolve().then(() => undefined);
    }
    expect(hasEnded || !this.round).toBe(true);
    return hasEnded ? round.output() : undefined;
  }
}

test("no participant ever misses an event, and no exact finding is false", async () => {
  const seen = { complete: 0, partial: 0, undecided: 0, restarted: 0, answers: 0 };

  for (let seed = 0; seed < 150; seed++) {
    const random = seeded(`${process.env.TEST_SEED ?? 0}/${seed}`);
    const sets = randomSets(random, 3 + random.below(5), 300);
    const [written] = writtenRules.parse([
      {
        name: "r",
        exact: random.next() < 0.7,
        scheme: random.pick(["sieve", "sieve", "ctfs", "otfs"]),
        fp: 0.05,
      },
    ]);
    const simulation = new Simulation(
      random,
      { ...written, goal: { ...written.goal, shards: 1 + random.below(6) } },
      sets,
    );
    const monitors = [...simulation.monitors.values()];
    const threshold = 2 + random.below(2);

    for (let number = 0; number < 3; number++) {
      const count = await simulation.runRound(threshold);
      seen[count?.outcome ?? "restarted"]++;
      if (!count) continue;

      const participants = monitors.filter(
        ({ name }) => !count.missing.some(({ monitor }) => monitor === name),
      );
      const holders = (event, among) => among.filter(({ events }) => events.has(event)).length;
      const found = new Set(
        count.holdings.flatMap((part) => findingsOf(part, []).map(({ event }) => event)),
      );
      expect(
        [...found].filter((event) => holders(event, monitors) < threshold),
        `seed ${seed}`,
      ).toEqual([]);
      expect(count.outcome === "complete", `seed ${seed}`).toBe(
        participants.length === monitors.length,
      );

      for (const { events, answer } of participants) {
        const due = [...events].filter((event) => holders(event, participants) >= threshold);
        if (written.exact)
          expect(
            due.filter((event) => !found.has(event)),
            `seed ${seed}`,
          ).toEqual([]);
        // A link can break after a monitor's last message, so that it never hears the end.
        if (!answer) continue;
        seen.answers++;
        expect(
          due.filter((event) => !answer.events.includes(event)),
          `seed ${seed}`,
        ).toEqual([]);
      }
    }
  }
  for (const [what, times] of Object.entries(seen)) expect(times, what).toBeGreaterThan(5);
});
