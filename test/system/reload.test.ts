// A monitor reads its file again on SIGHUP.
import { createSocket } from "node:dgram";
import { readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { eventually, failure, startFleet } from "../support/fleet.js";

async function reloadable(rules, firstConfig) {
  const fleet = await startFleet(`rules: [{ name: r, threshold: 1, every: 1d, ${rules} }]`);
  const configure = (config) =>
    writeFileSync(fleet.path("a.yaml"), config.replaceAll("./", `${fleet.path()}/`));
  configure(firstConfig);
  fleet.fail("a");
  const monitor = fleet.monitor("a", await fleet.enroll("a"), "--config", fleet.path("a.yaml"));
  await fleet.connected(1);

  const outcomes = () => monitor.logs().filter(({ msg }) => /^reloaded|reload failed/.test(msg));
  return {
    fleet,
    monitor,
    /** Resolves with the line that the monitor logs. */
    async reload(config) {
      const before = outcomes().length;
      configure(config);
      monitor.child.kill("SIGHUP");
      await eventually(() => expect(outcomes().length).toBeGreaterThan(before));
      return outcomes().at(-1).msg;
    },
    finds: (...addresses) =>
      eventually(async () => {
        expect((await fleet.round()).outcome).toBe("complete");
        expect(Object.keys(await fleet.found()).sort()).toEqual(addresses);
      }),
    reports: (health) =>
      eventually(async () => expect((await fleet.state("a")).health).toMatchObject(health)),
  };
}

const [ONE, TWO, THREE] = [1, 2, 3].map((n) => `203.0.113.${n}`);

test("sources are added, changed and removed, and no line is lost or counted twice", async () => {
  const { fleet, reload, finds, reports } = await reloadable("min_hits: 2", "files: [./a.log]");
  fleet.fail("a", ONE, TWO);
  fleet.fail("b", TWO);
  expect(await reload("files: [./a.log, ./b.log]")).toBe("reloaded");
  await finds(TWO);

  // The last line of a source that is removed is still read.
  fleet.fail("b", THREE);
  await reload('files: [{ path: "./a*.log", timezone: UTC }]');
  fleet.fail("b", ONE);
  fleet.fail("a", THREE);
  await finds(TWO, THREE);
  await reports({ rules: [{ lines: 5 }], sources: [{ name: fleet.path("a*.log") }] });
});

test("a bad file changes nothing, and what takes a restart is said", async () => {
  const { fleet, reload, finds, reports } = await reloadable("", "files: [./a.log]");
  expect(await reload("filse: [./b.log]")).toMatch(/old settings stay: .*a.yaml:1: .*filse/);
  await reports({ problems: [expect.stringContaining("filse")] });

  const busy = `files: [./b.log]\nsyslog: { listen: "${fleet.listen}", from: 127.0.0.1 }`;
  expect(await reload(busy)).toMatch(/old settings stay: cannot listen/);
  fleet.fail("a", ONE);
  await finds(ONE);

  await reload("files: [./a.log]\ntrace: true");
  await reports({ problems: ["the new settings of trace take a restart"] });
});

test("actions and allow follow the file, and the coordinator learns that it blocks", async () => {
  const { fleet, reload, finds } = await reloadable("block: 1h", "files: [./a.log]");
  const lists = (name, text) =>
    eventually(() => expect(readFileSync(fleet.path(name), "utf8")).toBe(text));
  fleet.fail("a", ONE, TWO);
  await finds(ONE, TWO);
  await fleet.command("ban", THREE, "--for", "1h");

  // Bans by hand are sent only to a monitor that has said that it blocks.
  await reload("files: [./a.log]\nactions: [{ file: ./old }]");
  await lists("old", `${ONE}\n${TWO}\n${THREE}\n`);
  const connections = fleet.coordinator.logs().filter(({ msg }) => /has connected/.test(msg));
  expect(connections).toHaveLength(2);

  await reload(
    `files: [./a.log]\nallow: [${ONE}]\nactions: [{ file: ./new }, { file: ./no/list }]`,
  );
  await lists("new", `${TWO}\n${THREE}\n`);
  await lists("old", "");
  await eventually(async () =>
    expect((await fleet.state("a")).troubles.join()).toMatch(/no does not exist; create it/),
  );
});

test("the syslog port stays open while its senders change", async () => {
  const config = (from) => `syslog: { listen: 127.0.0.1:0, from: ${from} }`;
  const { monitor, reload, finds, reports } = await reloadable("", config("127.0.0.2"));
  const port = Number((await monitor.logged(/listening for syslog/)).syslog.split(":")[1]);
  const socket = createSocket("udp4");
  onTestFinished(() => socket.close());

  socket.send(`<38>${failure(ONE)}`, port, "127.0.0.1");
  await reports({ problems: [expect.stringContaining("not listed")] });
  await reload(config("127.0.0.1"));
  socket.send(`<38>${failure(TWO)}`, port, "127.0.0.1");
  await finds(TWO);
  await reports({ problems: [] });
  expect(await monitor.kill("SIGTERM")).toBe(0);
});
