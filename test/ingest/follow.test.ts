// Following files through all that happens to them.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { fieldsOf } from "../../src/events/text.js";
import { Follower } from "../../src/ingest/follow/follower.js";
import { Progress } from "../../src/ingest/follow/progress.js";
import { folderWith, needProgram } from "../support/cli.js";
import { failure } from "../support/fleet.js";
import { lines } from "../support/read.js";
import { SAMPLES } from "../support/samples.js";

const HOUR = 3600_000;

/** `poll()` gives the events that it read, repeats and all. */
function following(pattern, files = {}, { windowMs = HOUR, key = ["src_ip"] } = {}) {
  const folder = folderWith(files);
  const path = (name) => join(folder, name);
  const progress = new Progress(key, () => undefined);
  const times = new Map();
  let events = [];

  const timeline = {
    moment: (now = Date.now()) => ({ now, since: now - windowMs, arrival: now }),
    add(hits) {
      const distinct = fieldsOf(hits.events).map((values) => values.join(" "));
      hits.indexes.forEach((index, i) => {
        events.push(distinct[index]);
        times.set(distinct[index], hits.times[i]);
      });
    },
  };
  const subscriber = {
    selection: { key },
    destination: timeline,
    count: (counts) => progress.add("", counts),
  };
  const feed = {
    settings: {},
    subscribers: () => [subscriber],
    since: () => Date.now() - windowMs,
  };
  const self = {
    ...{ path, progress, times },
    follower: new Follower(path(pattern), feed),
    append: (name, content) => fs.appendFileSync(path(name), content),
    write: (name, content) => fs.writeFileSync(path(name), content),
    age: (name, ms) =>
      fs.utimesSync(path(name), new Date(Date.now() - ms), new Date(Date.now() - ms)),
    async poll() {
      events = [];
      await self.follower.poll(new AbortController().signal);
      return events.sort();
    },
    restart(change = (position) => position) {
      const positions = JSON.parse(JSON.stringify(self.follower.position().map(change)));
      self.follower.close();
      self.follower = new Follower(path(pattern), feed, positions);
    },
  };
  onTestFinished(() => self.follower.close());
  return self;
}

const ip = (n) => `192.0.2.${n}`;
const ips = (...numbers) => numbers.map(ip);

describe.each([
  [
    "lines with times",
    (...numbers) =>
      numbers.map((n) => failure(ip(n), Math.floor(Date.now() / HOUR) * HOUR + 1)).join(""),
  ],
  ["lines without", (...numbers) => lines(...ips(...numbers))],
])("%s", (_, text) => {
  const options = { windowMs: 5 * HOUR };

  test("copytruncate, and the file regrows past the old offset before the next look", async () => {
    const log = following("auth.log", { "auth.log": text(1) }, options);
    expect(await log.poll()).toEqual(ips(1));

    log.append("auth.log", text(2));
    fs.copyFileSync(log.path("auth.log"), log.path("auth.log.1"));
    log.write("auth.log", text(3, 4, 5));
    expect(await log.poll()).toEqual(ips(2, 3, 4, 5));
    expect(await log.poll()).toEqual([]);
  });

  test("a copy under the glob makes nothing fresh, even if the original has grown since", async () => {
    const log = following("auth*", { "auth.log": text(1, 2) }, options);
    await log.poll();
    fs.copyFileSync(log.path("auth.log"), log.path("auth.log.1"));
    log.append("auth.log", text(3));
    expect(await log.poll()).toEqual(ips(3));

    log.write("auth.log.bak", text(1));
    expect(await log.poll()).toEqual([]);
    log.append("auth.log.bak", text(2, 3));
    expect(await log.poll()).toEqual([]);
  });

  test("a renamed file is drained, and its successor is new even if it begins alike", async () => {
    const log = following("auth.log", { "auth.log": text(1) }, options);
    await log.poll();
    fs.renameSync(log.path("auth.log"), log.path("elsewhere"));
    log.write("auth.log", text(1, 2));
    expect(await log.poll()).toEqual(ips(1, 2));
    log.append("elsewhere", text(3));
    expect(await log.poll()).toEqual(ips(3));
  });

  test("two files that begin with the same line are each read once, whole", async () => {
    const log = following("*.log", { "a.log": text(1, 2), "b.log": text(1, 3) }, options);
    expect(await log.poll()).toEqual(ips(1, 1, 2, 3));
    log.restart();
    expect(await log.poll()).toEqual([]);
  });

  test("a new file that reuses an inode is read from its start", async () => {
    const log = following("*.log", { "a.log": text(1) }, options);
    await log.poll();
    fs.rmSync(log.path("a.log"));
    log.write("b.log", text(2, 3));
    const { dev, ino } = fs.statSync(log.path("b.log"), { bigint: true });
    log.restart((position) => ({ ...position, inode: `${dev}:${ino}` }));
    expect(await log.poll()).toEqual(ips(2, 3));
  });

  test("a file is known by its content when its inode has changed, here to one above 2^53", async () => {
    const log = following("a.log", { "a.log": text(1) }, options);
    await log.poll();
    log.restart((position) => ({ ...position, inode: `1:${2n ** 63n + 1n}` }));
    log.append("a.log", text(2));
    expect(await log.poll()).toEqual(ips(2));
  });

  test("the target of a symlink rotates", async () => {
    const log = following("current", { one: text(1), two: text(3) }, options);
    fs.symlinkSync("one", log.path("current"));
    await log.poll();
    log.append("one", text(2));
    fs.rmSync(log.path("current"));
    fs.symlinkSync("two", log.path("current"));
    expect(await log.poll()).toEqual(ips(2, 3));
  });

  test("a line in two writes gives one event, also across a restart", async () => {
    const [first, second] = text(123).split(/(?<=192\.0\.2\.1)/);
    const log = following("a.log", { "a.log": text(5) + first }, options);
    expect(await log.poll()).toEqual(ips(5));
    log.restart();
    expect(await log.poll()).toEqual([]);
    log.append("a.log", second);
    expect(await log.poll()).toEqual(ips(123));
  });

  test("a line after a 64 MiB hole is read, and the half line before it is not", async () => {
    const log = following("*.log", { "a.log": `${text(1)}192.0.2.2`, "b.log": "" }, options);
    for (const name of ["a.log", "b.log"]) fs.truncateSync(log.path(name), 2 ** 26);
    log.append("a.log", text(3));
    log.append("b.log", text(4));
    expect(await log.poll()).toEqual(ips(1, 3, 4));
    expect(log.progress.skipped).toEqual({ malformed: 1 });
  });

  test("an old file is passed over, and only what is added to it counts", async () => {
    const log = following("*.log", { "a.log": text(1) }, options);
    log.age("a.log", 9 * HOUR);
    expect([await log.poll(), await log.poll()]).toEqual([[], []]);
    log.restart();
    log.append("a.log", text(2));
    expect(await log.poll()).toEqual(ips(2));
  });

  test.each([
    ["a.log", false],
    ["a.log", true],
    ["*.log", false],
    ["*.log", true],
  ])("%s is read as it grows while its time stays old; restarts: %s", async (pattern, restarts) => {
    const log = following(pattern, { "a.log": "" }, options);
    const old = new Date(Date.now() - 9 * HOUR);
    const look = () => {
      fs.utimesSync(log.path("a.log"), old, old);
      if (restarts) log.restart();
      return log.poll();
    };
    expect(await look()).toEqual([]);
    for (const n of [1, 2]) {
      log.append("a.log", text(n));
      expect([await look(), await look()]).toEqual([ips(n), []]);
      expect(log.times.get(ip(n))).toBeGreaterThan(Date.now() - 2 * HOUR);
    }
    log.write("a.log", text(3));
    expect(await look()).toEqual(ips(3));
  });

  test("an old file under a glob is read from where it was passed over", async () => {
    const log = following("*.log", { "a.log": text(1) }, options);
    log.age("a.log", 9 * HOUR);
    expect(await log.poll()).toEqual([]);
    log.append("a.log", text(2));
    log.age("a.log", 8 * HOUR);
    expect(await log.poll()).toEqual(ips(2));
  });

  test.for([
    ["gzip", "gz"],
    ["xz", "xz"],
    ["bzip2", "bz2"],
  ])("a file that %s packs is read once", async ([program, suffix], context) => {
    needProgram(context, program);
    const many = Array.from({ length: 200 }, (_, i) => 10 + i);
    const log = following("a.log", { "a.log": text(...many), "a.log.1": text(1) }, options);
    const pack = (name, rotated) => {
      fs.renameSync(log.path(name), log.path(rotated));
      execFileSync(program, [log.path(rotated)]);
      log.age(`${rotated}.${suffix}`, 1500);
    };
    expect(await log.poll()).toEqual(ips(1, ...many).sort());

    pack("a.log.1", "a.log.3");
    expect(await log.poll()).toEqual([]);

    // The last line is written, and the file is packed, while the monitor is down.
    log.restart();
    log.append("a.log", text(2));
    pack("a.log", "a.log.2");
    log.write("a.log", text(3));
    expect(await log.poll()).toEqual(ips(2, 3));
    log.restart();
    expect([await log.poll(), log.follower.lag(), log.follower.problems()]).toEqual([[], 0, []]);
  });

  test("a packed file with another's time, but new content, is read", async () => {
    const log = following("a.log", { "a.log": text(1) }, options);
    log.age("a.log", 5000);
    await log.poll();
    const { mtime } = fs.statSync(log.path("a.log"));
    log.write("a.log.2.gz", gzipSync(text(2)));
    fs.utimesSync(log.path("a.log.2.gz"), mtime, mtime);
    expect([await log.poll(), await log.poll()]).toEqual([ips(2), []]);
  });

  test("a file that is seen half packed is not read twice", async () => {
    const content = text(...Array.from({ length: 200 }, (_, i) => i));
    const log = following("a.log", { "a.log": "", "a.log.1": content }, options);
    await log.poll();
    const packed = gzipSync(content);
    for (const part of [packed.subarray(0, -100), packed.subarray(-100)]) {
      log.append("a.log.1.gz", part);
      expect(await log.poll()).toEqual([]);
      log.age("a.log.1.gz", 1000);
      expect(await log.poll()).toEqual([]);
    }
    expect([log.follower.problems(), log.follower.lag()]).toEqual([[], 0]);
  });
});

test("a named file with an old time gives its lines that have recent times", async () => {
  const log = following("a.log", { "a.log": failure(ip(1)) });
  log.age("a.log", 9 * HOUR);
  expect(await log.poll()).toEqual(ips(1));
});

test("what a file gained long ago, while the monitor was down, is not fresh", async () => {
  const log = following("*", { a: lines(ip(1)) });
  await log.poll();
  log.restart((position) => ({ ...position, seenAt: Date.now() - 9 * HOUR }));
  log.append("a", lines(ip(2)));
  log.age("a", 8 * HOUR);
  expect(await log.poll()).toEqual([]);
});

test.each([
  ["logs/auht.log", /no such file yet; the nearest name is .*logs.auth\.log$/],
  ["lgos/*.log", /no such file yet; the nearest name is .*logs$/],
  ["logs/secure", /no such file yet$/],
  ["logs/mail.log", /no such file yet$/],
])("%s is reported as missing", async (pattern, message) => {
  const log = following(pattern, { "logs/auth.log": "", "logs/mail.log.1": lines(ip(1)) });
  await log.poll();
  expect(log.follower.problems()).toEqual([
    { text: expect.stringMatching(message), isLoss: false },
  ]);
});

test("a record counts from its own time; from the file's if it has none, or one in the future", async () => {
  const now = Date.now();
  const log = following("*", {
    stamped:
      failure(ip(1), now - 2 * HOUR) +
      failure(ip(2), now - 60_000) +
      failure(ip(3), now + 9 * HOUR),
    list: lines(ip(4)),
  });
  log.age("list", HOUR / 2);
  expect(await log.poll()).toEqual(ips(2, 3, 4));
  expect(
    ips(2, 3, 4).map((event) => Math.round((now - log.times.get(event)) / 60_000) + 0),
  ).toEqual([1, 0, 30]);
  expect(log.progress).toMatchObject({ lines: 4, skipped: { beforeWindow: 1 } });
});

test("the heading of a list is taken off its first line only", async () => {
  const log = following("a", { a: lines("src_ip", ip(1)) });
  expect(await log.poll()).toEqual(ips(1));
  log.append("a", lines(ip(2)));
  expect(await log.poll()).toEqual(ips(2));
});

test("a short new file with an old file's line is no copy of it", async () => {
  const log = following("*", { monday: lines(ip(1)) });
  await log.poll();
  log.write("tuesday", lines(ip(1)));
  expect(await log.poll()).toEqual(ips(1));
});

test("packing a rotated list makes nothing fresh", async () => {
  const log = following("a", { a: lines(ip(1)) });
  log.age("a", 5000);
  await log.poll();
  const { mtime } = fs.statSync(log.path("a"));
  fs.rmSync(log.path("a"));
  log.write("a.1.gz", gzipSync(lines(ip(1))));
  fs.utimesSync(log.path("a.1.gz"), mtime, mtime);
  expect([await log.poll(), log.follower.lag()]).toEqual([[], 0]);
});

test("a file that is rotated to any name while nobody looks is drained", async () => {
  const log = following("a.log", { "a.log": lines(ip(1)), "other.log": lines(ip(9)) });
  await log.poll();
  log.restart();
  log.append("a.log", lines(ip(2)));
  fs.renameSync(log.path("a.log"), log.path("a-old.log"));
  log.write("a.log", lines(ip(3)));
  expect(await log.poll()).toEqual(ips(2, 3));
});

test("half a line of UTF-16 is no event", async () => {
  const log = following("a", { a: Buffer.from(`\ufeff${ip(5)}\r\n${ip(1)}`, "utf16le") });
  log.age("a", 2000);
  expect(await log.poll()).toEqual(ips(5));
});

test("a stray quote does not hold back the rows after it", async () => {
  const log = following("a", { a: `src_ip,user\n${`${ip(1)},root\n`.repeat(120)}` });
  await log.poll();
  log.append("a", `${ip(2)},"bob\n${ip(3)},root\n`);
  expect(await log.poll()).toContain(ip(3));
});

test("a log that begins with a long banner is recognised when it gets going", async () => {
  const log = following("a", { a: "starting up\n".repeat(150) });
  await log.poll();
  expect(log.progress.problems()).toMatchObject([{ isLoss: true }]);
  log.append("a", failure(ip(1)));
  expect([await log.poll(), log.progress.problems()]).toEqual([ips(1), []]);
});

test("a misspelt field is noticed, and a wrong clock is a problem", async () => {
  const log = following("a", { a: failure(ip(1)) }, { key: ["scr_ip"] });
  await log.poll();
  log.progress.isLive = true;
  log.append("a", failure(ip(1), Date.now() - 2 * HOUR));
  await log.poll();
  expect(
    log.progress
      .problems()
      .map(({ text }) => text)
      .join(),
  ).toMatch(/before the window/);
  expect(log.progress.unseenFields).toEqual(["scr_ip"]);
});

test("a header that changed long before a restart still holds", async () => {
  const header = (fields) =>
    `#Software: Microsoft Internet Information Services\n#Fields: ${fields}\n`;
  const log = following("a.log", {
    "a.log": header("c-ip s-ip") + `${ip(1)} 10.0.0.1\n`.repeat(5000) + header("s-ip c-ip"),
  });
  await log.poll();
  log.restart();
  log.append("a.log", `10.0.0.1 ${ip(2)}\n`);
  expect(await log.poll()).toEqual(ips(2));
});

test("a log that is not recognised is a loss until it is, and then all of it is read", async () => {
  const log = following("a.log", { "a.log": "[boot] listening at 10.0.0.1 now\n" });
  await log.poll();
  expect(log.follower.problems()).toEqual([
    { text: expect.stringContaining("not recognised"), isLoss: true },
  ]);

  const access = (n) => `${ip(n)} - - [01/Jan/2999:00:00:00 +0000] "GET / HTTP/1.1" 404 0\n`;
  log.append("a.log", access(1) + access(2));
  expect(await log.poll()).toEqual(ips(1, 2));
  expect(log.follower.problems()).toEqual([]);
});

test("a packed file that is cut short is a loss until it is whole", async () => {
  const packed = gzipSync(failure(ip(1)));
  const log = following("a.log", { "a.log": "", "a.log.2.gz": packed.subarray(0, 30) });
  log.age("a.log.2.gz", 2000);
  await log.poll();
  expect(log.follower.problems()).toMatchObject([{ isLoss: true }]);

  log.write("a.log.2.gz", packed);
  log.age("a.log.2.gz", 1000);
  expect(await log.poll()).toEqual(ips(1));
  expect([log.follower.problems(), log.follower.lag()]).toEqual([[], 0]);
});

test.each(SAMPLES)(
  "$name is followed as it grows by a few bytes at a time",
  async ({ content }) => {
    const bytes = Buffer.from(content);
    const log = following("a", { a: "" }, { windowMs: 50 * 365 * 24 * HOUR });
    const events = new Set();
    for (let at = 0; at < bytes.length; at += 37) {
      log.append("a", bytes.subarray(at, at + 37));
      log.age("a", 1000);
      for (const event of await log.poll()) events.add(event);
      if (at % 5 === 0) log.restart();
    }
    log.age("a", 2000);
    for (const event of await log.poll()) events.add(event);
    expect([...events]).toEqual(ips(1));
  },
);
