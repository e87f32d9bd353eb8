// Rotations of the fleet's secret that race each other, at one coordinator and at two nodes.
import { expect, test } from "vitest";
import { openCoordinator } from "../support/coordinator.js";
import { eventually } from "../support/fleet.js";
import { startNats } from "../support/nats.js";

async function openPair(context, kind) {
  const urls = kind === "cluster" ? (await startNats(context)).urls : undefined;
  const first = await openCoordinator({}, urls);
  return [first, urls ? await openCoordinator({}, urls) : first].map(({ parts }) => parts);
}

test.for(["embedded", "cluster"])(
  "%s: twenty rotations are twenty epochs",
  async (kind, context) => {
    const nodes = await openPair(context, kind);
    const epochs = [];
    for (let pair = 0; pair < 10; pair++)
      epochs.push(...(await Promise.all(nodes.map(({ members }) => members.replaceSecret()))));
    expect(epochs.sort((a, b) => a - b)).toEqual(Array.from({ length: 20 }, (_, i) => i + 1));

    // A released node reads nothing but this setting.
    for (const { store, members } of nodes) {
      await store.confirm();
      expect(await store.setting("secret")).toEqual({ ...nodes[0].members.secret, epoch: 20 });
      expect(members.secret).toEqual(nodes[0].members.secret);
    }
  },
);

test("a secret that is stored late does not replace a newer one", async (context) => {
  const [a, b] = await openPair(context, "cluster");
  await a.members.replaceSecret();
  const older = a.members.secret;
  await a.members.replaceSecret();
  const newer = a.members.secret;

  await b.store.set({ secret: older });
  await eventually(() => expect([b.members.secret, a.members.secret]).toEqual([newer, newer]));
});
