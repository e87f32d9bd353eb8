// The Prometheus metrics of one coordinator and of a cluster, and the alert rules that use them.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { needProgram, run } from "../../support/cli.js";
import { openCoordinator } from "../../support/coordinator.js";
import { fakeMonitor } from "../../support/fake-monitor.js";
import { eventually } from "../../support/fleet.js";
import { startNats } from "../../support/nats.js";

const RULES = { rules: ["r", "s"].map((name) => ({ name, every: "1d" })) };
const ALERTS = `${import.meta.dirname}/../../../packaging/prometheus/alerts`;

async function scrape(node, token) {
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  return (await fetch(`${node.url}/metrics`, { headers })).text();
}

test("two nodes count five rounds as five", async (context) => {
  const { urls } = await startNats(context);
  const nodes = [await openCoordinator(RULES, urls), await openCoordinator(RULES, urls)];
  for (let i = 0; i < 5; i++) await nodes[i % 2].call("POST", "/rules/r/rounds");

  const text = (await Promise.all(nodes.map((node) => scrape(node)))).join("");
  for (const series of ["rounds_total", "round_duration_seconds_count"]) {
    const counts = [...text.matchAll(new RegExp(`^widespread_${series}{.*} (\\d+)$`, "gm"))];
    expect(counts.reduce((sum, [, count]) => sum + Number(count), 0)).toBe(5);
  }
});

test.for(["embedded", "cluster"])(
  "%s: the last complete round is known after a restart, and goes with its rule",
  async (kind, context) => {
    const urls = kind === "cluster" ? (await startNats(context)).urls : undefined;
    const node = await openCoordinator(RULES, urls);
    await node.call("POST", "/rules/r/rounds");
    const startedAt = Date.now();
    for (const outcome of ["complete", ...Array(25).fill("partial")]) {
      const time = outcome === "complete" ? startedAt : startedAt + 1;
      await node.parts.store.addRound({ rule: "r", startedAt: time, outcome, participants: [] });
    }

    await node.restart();
    expect((await scrape(node)).match(/^widespread_last_complete.*/gm)).toEqual([
      `widespread_last_complete_round_timestamp_seconds{rule="r"} ${startedAt / 1000}`,
    ]);
    await node.call("POST", "/rules/r/rounds");
    await node.reload({ rules: RULES.rules.slice(1) });
    expect(await scrape(node)).not.toContain('rule="r"');
  },
);

test("only a scrape with a key names monitors", async () => {
  const node = await openCoordinator(RULES);
  const { socket } = await fakeMonitor(await node.enroll("left"));
  socket.terminate();
  await node.enroll("fresh");
  await node.enroll("gone");
  await node.call("DELETE", "/monitors/gone");
  const key = await node.parts.members.add("reader", "prometheus");

  await eventually(async () =>
    expect((await scrape(node, key)).match(/^widespread_monitor_.*/gm)).toEqual([
      'widespread_monitor_condition{monitor="fresh",condition="never connected"} 1',
      'widespread_monitor_condition{monitor="left",condition="away"} 1',
      expect.stringMatching(/^widespread_monitor_last_seen_timestamp_seconds{monitor="left"} \d/),
    ]),
  );
  for (const token of [undefined, "wrong"])
    expect(await scrape(node, token)).not.toContain("monitor=");
});

test("promtool accepts the alert rules, and they use only metrics that exist", async (context) => {
  needProgram(context, "promtool");
  expect(run("promtool", ["check", "rules", `${ALERTS}.yml`])).toMatchObject({ status: 0 });
  expect(run("promtool", ["test", "rules", `${ALERTS}.test.yml`])).toMatchObject({ status: 0 });

  const node = await openCoordinator(RULES);
  await node.enroll("a");
  const input = await scrape(node, node.token);
  expect(run("promtool", ["check", "metrics"], { input })).toMatchObject({ status: 0 });
  for (const name of readFileSync(`${ALERTS}.yml`, "utf8").match(/widespread_\w+/g))
    expect(input).toContain(`# TYPE ${name} `);
});
