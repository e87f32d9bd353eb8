// Reads real journal files, which `systemd-journal-remote` writes, with the real `journalctl`.
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { fieldsOf } from "../../../src/events/text.js";
import { journalSource } from "../../../src/monitor/sources/journal/index.js";
import { lacksRightToSystemJournal } from "../../../src/monitor/sources/journal/journal-files.js";
import { SharedSource } from "../../../src/monitor/sources/shared-source.js";
import { folderWith, needProgram, run } from "../../support/cli.js";
import { eventually } from "../../support/fleet.js";

const WRITER = "/lib/systemd/systemd-journal-remote";
const MINUTE = 60_000;

function journals(context) {
  needProgram(context, "journalctl");
  needProgram(context, WRITER);
  const folder = folderWith();

  /** Writes a failure of 192.0.2.n to a host's file. */
  function write(name, n, { ago = 0, unit = "ssh.service" } = {}) {
    const path = join(folder, `${name}.journal`);
    const boot = Buffer.from(name.padEnd(16).slice(-16)).toString("hex");
    const input =
      `__REALTIME_TIMESTAMP=${(Date.now() - ago) * 1000}\n__MONOTONIC_TIMESTAMP=${n}\n` +
      `_BOOT_ID=${boot}\n_SYSTEMD_UNIT=${unit}\n_UID=0\n_COMM=sshd\nSYSLOG_IDENTIFIER=sshd\n` +
      `MESSAGE=Invalid user x from 192.0.2.${n} port 1\n\n`;
    fs.mkdirSync(dirname(path), { recursive: true });
    expect(run(WRITER, [`--output=${path}`, "-"], { input }).status).toBe(0);
  }
  return { folder, write };
}

/** `poll(id)` gives the last numbers of the addresses that a rule has been given since. */
function reading(settings, position = undefined) {
  const shared = new SharedSource(journalSource(settings));
  const given = new Map();
  onTestFinished(() => {
    shared.source.stop();
    shared.close();
  });

  function subscribe(id, windowMs, position = undefined) {
    given.set(id, []);
    const destination = {
      moment: (now = Date.now()) => ({ now, since: now - windowMs, arrival: now }),
      add({ events }) {
        given.get(id).push(...fieldsOf(events).map(([ip]) => +ip.split(".")[3]));
      },
    };
    shared.subscribe([{ id, position, subscriber: { selection: {}, destination, count() {} } }]);
  }
  subscribe("r", 60 * MINUTE, position && JSON.parse(JSON.stringify(position)));
  shared.source.start();

  return {
    shared,
    subscribe,
    problems: () => shared.status("r", 0).problems.map(({ text }) => text),
    async poll(id = "r") {
      await shared.poll(id);
      return given.get(id).splice(0).sort();
    },
  };
}

test("every host's entries are read once: late, in subfolders, rotated, and after a restart", async (context) => {
  const { folder, write } = journals(context);
  const settings = { units: [], directory: folder };
  write("a", 1, { ago: 120 * MINUTE });
  write("a", 2);
  write("site [1]/deep/b", 3, { ago: 20 * MINUTE });
  const first = reading(settings);
  expect(await first.poll()).toEqual([2, 3]);

  write("site [1]/deep/b", 4, { ago: 10 * MINUTE });
  write("new/c", 5, { ago: 30 * MINUTE });
  expect([await first.poll(), await first.poll()]).toEqual([[4, 5], []]);

  write("a", 6);
  fs.renameSync(join(folder, "a.journal"), join(folder, "a@1.journal"));
  fs.copyFileSync(join(folder, "a@1.journal"), join(folder, "copy.journal"));
  write("a", 7);
  write("new/c", 8, { ago: 25 * MINUTE });
  const second = reading(settings, first.shared.positions()[0].position);
  expect([await second.poll(), second.problems()]).toEqual([[6, 7, 8], []]);
});

test("a later rule reads back, and then shares the reading of a folder", async (context) => {
  const { folder, write } = journals(context);
  write("a", 1, { ago: 120 * MINUTE });
  write("b", 2);
  const log = reading({ units: [], directory: folder });
  expect(await log.poll()).toEqual([2]);

  log.subscribe("long", 180 * MINUTE);
  expect(await log.poll("long")).toEqual([1, 2]);
  write("b", 3);
  expect([await log.poll(), log.shared.positions().length]).toEqual([[3], 1]);
  write("a", 4);
  expect([await log.poll("long"), await log.poll()]).toEqual([[3, 4], [4]]);
});

test("a mistyped unit is named, with the nearest real one", async (context) => {
  const { folder, write } = journals(context);
  write("[a]/a", 1);
  write("b", 2, { unit: "nginx.service" });
  write("b", 3, { unit: "sshd@1-2.service" });
  const log = reading({ units: ["ssh", "ngnix", "sshd@*"], directory: folder });
  expect(await log.poll()).toEqual([1, 3]);
  await eventually(() =>
    expect(log.problems()).toEqual(["the journal has no unit ngnix; the nearest is nginx.service"]),
  );
});

test("a folder that is missing, or has no journal, is named", async (context) => {
  const { folder } = journals(context);
  fs.mkdirSync(join(folder, "remote"));
  for (const [name, problem] of [
    ["remote", /no journal file yet/],
    ["remoet", /remoet: .*nearest name is .*remote$/],
  ]) {
    const log = reading({ units: [], directory: join(folder, name) });
    await log.poll();
    expect(log.problems()).toEqual([expect.stringMatching(problem)]);
  }
});

/** Makes a folder the system's journal, by putting a journalctl that names it first on the path. */
function asSystemJournal(folder) {
  const real = run("sh", ["-c", "command -v journalctl"]).stdout.trim();
  const bin = folderWith({ journalctl: `#!/bin/sh\nexec ${real} -D ${folder} --boot=all "$@"\n` });
  fs.chmodSync(join(bin, "journalctl"), 0o755);
  vi.stubEnv("PATH", `${bin}:${process.env.PATH}`);
  onTestFinished(() => vi.unstubAllEnvs());
}

test("the system's journal is followed, also from a cursor whose entry has been deleted", async (context) => {
  const { folder, write } = journals(context);
  asSystemJournal(folder);
  write("a", 1, { ago: MINUTE });
  const first = reading({ units: [] });
  expect(await first.poll()).toEqual([1]);
  write("a", 2);
  await eventually(async () => expect(await first.poll()).toEqual([2]));

  const [{ position }] = first.shared.positions();
  first.shared.close();
  fs.rmSync(join(folder, "a.journal"));
  write("a", 3);
  expect(await reading({ units: [] }, position).poll()).toEqual([3]);
});

test("a cursor that journalctl refuses is given up", async (context) => {
  const { folder, write } = journals(context);
  asSystemJournal(folder);
  write("a", 1);
  const log = reading({ units: [] }, "nonsense");
  await eventually(() => expect(log.shared.positions()[0].position).toBeUndefined());
  expect(log.problems()).toEqual([expect.stringMatching(/^journalctl: /)]);
});

test("a system journal that this user may not read is noticed", () => {
  const folder = folderWith({ "machine/system.journal": "", "machine/user-1000.journal": "" });
  expect(lacksRightToSystemJournal([folder, join(folder, "missing")])).toBe(false);

  // Root may read any file, so the process has to be another user for the moment.
  fs.chmodSync(join(folder, "machine/system.journal"), 0);
  const user = process.geteuid();
  if (user === 0) process.seteuid(65_534);
  try {
    expect(lacksRightToSystemJournal([folder])).toBe(true);
  } finally {
    process.seteuid(user);
  }
});

test("one journalctl follows the system's journal for eight rules", async (context) => {
  const { folder, write } = journals(context);
  asSystemJournal(folder);
  write("a", 1);

  const log = reading({ units: [] });
  const ids = ["r", "b", "c", "d", "e", "f", "g", "h"];
  for (const id of ids.slice(1)) log.subscribe(id, 60 * MINUTE);

  const given = ids.map(() => []);
  const readUpTo = (numbers) =>
    eventually(async () => {
      for (const [i, id] of ids.entries()) given[i].push(...(await log.poll(id)));
      expect(given).toEqual(ids.map(() => numbers));

      const children = fs.readFileSync(`/proc/self/task/${process.pid}/children`, "utf8");
      expect(children.trim()).toMatch(/^\d+$/);
    });
  await readUpTo([1]);
  write("a", 2);
  await readUpTo([1, 2]);
});
