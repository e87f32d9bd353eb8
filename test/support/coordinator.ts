// A coordinator in the test's own process, on real sockets. A test can set its clock, and store
// findings as a round would.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { joinCluster } from "../../src/cluster/node.js";
import { readAddress } from "../../src/coordinator/api/address-file.js";
import { Coordinator } from "../../src/coordinator/coordinator.js";
import { canonicalBytesOf, readRange } from "../../src/fleet/range-spelling.js";
import { folderWith } from "./cli.js";

const ANY_PORT = { host: "127.0.0.1", port: 0 };

export const idOf = (target) => canonicalBytesOf(readRange(target)).toString("base64url");

/** With `servers`, it is a node of the cluster on those NATS servers. */
export async function openCoordinator(settings, servers) {
  const data = folderWith();
  const config = join(data, "rules.yaml");
  writeFileSync(config, JSON.stringify(settings));

  const logs = [];
  const log = Object.fromEntries(
    ["info", "warn", "error"].map((level) => [
      level,
      (fields, msg) => logs.push({ level, msg, ...fields }),
    ]),
  );
  const joinNats = ({ nats, http }, initialSettings) =>
    joinCluster({ data, log, stopped: new Promise(() => {}), nats, http, initialSettings });

  const node = {
    logs,
    async start() {
      // A restart keeps the monitors' port, so that their join tokens stay good.
      const listen = { ...ANY_PORT, port: node.link ? Number(new URL(node.link).port) : 0 };
      const overrides = { listen, http: ANY_PORT, servers };
      node.parts = await Coordinator.start({ data, config, overrides, log, joinCluster: joinNats });
      node.link = `wss://${logs.findLast(({ msg }) => msg === "ready").listen}`;
      Object.assign(node, readAddress(data));
    },
    async stop() {
      await node.parts?.stop();
      node.parts = undefined;
    },
    restart: () => node.stop().then(node.start),
    reload(changed) {
      writeFileSync(config, JSON.stringify({ ...settings, ...changed }));
      return node.parts.reload();
    },
    request: (method, route, body, token = node.token) =>
      fetch(`${node.url}/api/v1${route}`, {
        method,
        body: body && JSON.stringify(body),
        headers: { authorization: `Bearer ${token}` },
      }),
    async call(...request) {
      const response = await node.request(...request);
      if (!response.ok) throw new Error(`${response.status}: ${(await response.json()).error}`);
      return response.json();
    },
    list: async (route) => (await node.call("GET", `${route}?limit=10000`)).items,
    why: (address, token) => node.call("GET", `/why?address=${address}`, undefined, token),
    ban: (range, more) => node.call("POST", "/bans", { range, for: "1h", ...more }),
    unban: (range, more) => node.call("POST", "/unbans", { range, ...more }),
    blocklist: async () =>
      (await (await node.request("GET", "/blocklist")).text()).split("\n").slice(0, -1),
    enroll: (name) => node.parts.enroll(name, false),
    /** Stores a finding that a round has just found. */
    find(target, more) {
      const now = Date.now();
      const finding = {
        ...{ rule: "r", id: idOf(target), event: { src_ip: target } },
        ...{ monitors: ["a", "b", "c"], absent: [], roundsInARow: 1 },
        ...{ firstSeenAt: now, lastSeenAt: now, blockedAt: now, blockedForMs: 3_600_000 },
      };
      return node.parts.store.putChanges([{ ...finding, ...more }], []);
    },
  };
  onTestFinished(node.stop);
  await node.start();
  return node;
}
