// Holds a job, the outcome of one in a queue that was made anew, and a record between nodes against
// their frozen samples.
import { readFileSync } from "node:fs";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { envelopeRecord } from "../../src/cluster/peer-records.js";
import { openCoordinator } from "../support/coordinator.js";
import { startNats } from "../support/nats.js";

const frozen = JSON.parse(readFileSync(`${import.meta.dirname}/cluster-jobs-1.json`, "utf8"));

test("a job and its outcome are written as they were frozen", async (context) => {
  const { urls } = await startNats(context);
  const { parts } = await openCoordinator({ rules: [{ name: "r", every: "1d" }] }, urls);
  const connection = await connect({ servers: urls });
  onTestFinished(() => connection.close());
  const jobs = [];
  connection.subscribe("widespread.work.*", { callback: (_, job) => jobs.push(job.json()) });

  for (let i = 0; i < 2; i++) await parts.scheduler.runRound("r");
  await (await jetstreamManager(connection)).streams.delete("widespread_work");
  await parts.scheduler.runRound("r");
  expect(jobs).toContainEqual(frozen.job);
  expect(parts.store.outcomeOf("rule r", "round")).toMatchObject(frozen.end);
});

test("the question that ends a window is written as it was frozen", () => {
  const { envelope, record } = frozen.window;
  expect(Buffer.concat(envelopeRecord(envelope)).toString("hex")).toBe(record);
});
