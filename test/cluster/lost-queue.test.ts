// A real NATS loses what holds no lasting state, and the nodes make it anew.
import { jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { tokenOf } from "../../src/cluster/nats.js";
import { openCoordinator } from "../support/coordinator.js";
import { eventually } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

async function startCluster(context, every = "1d") {
  const { urls } = await startNats(context);
  const node = await openCoordinator({ rules: [{ name: "r", every }] }, urls);
  const connection = await connect({ servers: urls });
  onTestFinished(() => connection.close());
  const round = async () => (await node.call("POST", "/rules/r/rounds")).id;
  const messages = () => node.logs.map(({ msg }) => msg).join("\n");
  const { streams, consumers } = await jetstreamManager(connection);
  return { node, connection, round, messages, streams, consumers };
}

test("lost streams are made anew, and old outcomes satisfy no new job", async (context) => {
  const { node, streams, round, messages } = await startCluster(context);
  const ids = [];
  for (let i = 0; i < 5; i++) ids.push(await round());

  for (const name of ["widespread_work", "widespread_pulse", "KV_widespread_claims"])
    await streams.delete(name);
  for (let i = 0; i < 3; i++) ids.push(await round());
  expect(new Set(ids).size).toBe(8);
  for (const kind of ["work", "pulse", "claims"])
    expect(messages()).toContain(`NATS had lost the stream "${kind}"`);
  await eventually(() => expect(node.parts.problem()).toBeUndefined());
});

test("scheduled rounds go on after the queue or its consumers are lost", async (context) => {
  const { node, streams, consumers } = await startCluster(context, "1s");
  const twoMoreRounds = async () => {
    const { length } = await node.list("/rounds");
    await eventually(async () =>
      expect((await node.list("/rounds")).length).toBeGreaterThan(length + 1),
    );
  };
  await twoMoreRounds();
  await streams.delete("widespread_work");
  await twoMoreRounds();
  for await (const { name } of consumers.list("widespread_work"))
    await consumers.delete("widespread_work", name);
  await twoMoreRounds();
});

test("a node that cannot make its queue anew is not ready, and says why", async (context) => {
  const { node, streams, round, messages } = await startCluster(context);
  // Another stream takes the queue's subjects, unless the node is quicker.
  await eventually(async () => {
    await streams.delete("widespread_work");
    await streams.add({ name: "other", subjects: ["widespread.work.>"] });
  });
  await eventually(async () => {
    const response = await fetch(`${node.url}/readyz`);
    expect([response.status, await response.text()]).toEqual([
      503,
      expect.stringMatching(/^it cannot (open the stream "work"|take jobs)/),
    ]);
    expect(messages()).toMatch(/cannot open the stream "work": subjects overlap/);
  });

  await streams.delete("other");
  await eventually(() => expect(node.parts.problem()).toBeUndefined());
  expect(await round()).toBeGreaterThan(0);
  expect(messages().match(/cannot open the stream "work"/g)).toHaveLength(1);
});

test("a request whose job is lost is made again", async (context) => {
  const { node, streams, consumers, round } = await startCluster(context);
  await round();
  // The consumer's one job in progress is a task that the test holds up.
  let release;
  const held = new Promise((resolve) => (release = resolve));
  node.parts.scheduler.defineTask("hold", () => held);
  const first = node.parts.scheduler.requestTask("r", "hold");
  await eventually(async () => {
    const all = await consumers.list("widespread_work").next();
    expect(all.some((consumer) => consumer.num_ack_pending > 0)).toBe(true);
  });
  const second = round();
  await eventually(async () =>
    expect((await streams.info("widespread_work")).state.messages).toBe(2),
  );

  await streams.purge("widespread_work");
  release();
  await first;
  expect(await second).toBeGreaterThan(0);
});

test("claims from before the loss of the queue do not block a lane", async (context) => {
  const { node, connection, round } = await startCluster(context);
  const claims = await new Kvm(connection).open("widespread_claims");
  const lane = tokenOf("rule r");
  for (const key of ["7.1", "7.1.1"]) await claims.create(`${lane}.due.${key}`, "1");

  const job = { version: 1, task: "round", period: 7, previous: 14 };
  await connection.request(`widespread.work.${lane}`, JSON.stringify(job));
  await eventually(async () => expect(await node.list("/rounds")).toHaveLength(1));
  expect(await round()).toBeGreaterThan(0);
});

test("messages that cannot be read are logged, and stop nothing", async (context) => {
  const { connection, round, messages } = await startCluster(context);
  connection.publish("widespread.v1.beat", "{");
  connection.publish("widespread.work.shards", "{");
  await eventually(() => {
    expect(messages()).toContain("cannot handle one of the heartbeats");
    expect(messages()).toContain("cannot read a job of the queue shards");
  });
  expect(await round()).toBeGreaterThan(0);
});
