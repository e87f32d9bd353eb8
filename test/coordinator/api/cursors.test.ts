// The bouncers' places in the stream stay within their limits, in memory and on NATS.
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test } from "vitest";
import { BOUNCERS_MAX, BOUNCER_BANS_MAX } from "../../../src/limits.js";
import { openCoordinator } from "../../support/coordinator.js";
import { eventually } from "../../support/fleet.js";
import { startNats } from "../../support/nats.js";

test("the oldest places are forgotten when all together hold too many bans", async () => {
  const { store } = (await openCoordinator({})).parts;
  const told = new Array(BOUNCER_BANS_MAX / 2).fill(["203.0.113.1", 5]);
  for (const bouncer of ["a", "b", "a", "c"]) await store.putCursor(bouncer, { told, resendAt: 9 });
  expect(["a", "b", "c"].filter((bouncer) => store.cursor(bouncer))).toEqual(["a", "c"]);
});

test("a cluster deletes the place of a bouncer that it has forgotten", async (context) => {
  const { urls } = await startNats(context);
  const { store } = (await openCoordinator({}, urls)).parts;
  for (let i = 0; i < BOUNCERS_MAX + 5; i++)
    await store.putCursor(`bouncer ${i}`, { told: [], resendAt: 9 });

  const connection = await connect({ servers: urls });
  onTestFinished(() => connection.close());
  const { streams } = await jetstreamManager(connection);
  await eventually(async () => {
    const filter = { subjects_filter: "widespread.results.cursor.*" };
    const { state } = await streams.info("widespread_results", filter);
    expect(Object.keys(state.subjects).length).toBe(BOUNCERS_MAX);
  });
});
