import { expect, test } from "vitest";
import { eventsIn, lines, read } from "../support/read.js";

const REQUEST = '192.0.2.1 - - [03/Mar/2025:10:00:00 +0000] "GET / HTTP/1.1" 200 5';

test("a hosts file gives its domains, and never its address", async () => {
  const feed = lines(
    "# feed",
    "127.0.0.1 localhost",
    "127.0.0.1\ta.example",
    "0.0.0.0 b.example c.example",
  );
  expect(await read(feed)).toMatchObject({ events: [], report: { needsKey: true } });
  expect(await read(feed, { key: "domain" })).toMatchObject({
    events: ["a.example", "b.example"],
    notes: ["repeated 4 1"],
  });
});

test("an address may have a count on either side", async () => {
  for (const text of [
    lines("192.0.2.1 12", "192.0.2.2 7"),
    lines("  12 192.0.2.1", "   7 192.0.2.2"),
  ]) {
    expect(await eventsIn(text)).toEqual(["192.0.2.1", "192.0.2.2"]);
    expect(await eventsIn(text, { where: "count > 9" })).toEqual(["192.0.2.1"]);
  }
});

test("defanged addresses are addresses, and other text is left alone", async () => {
  const feed = lines("192[.]0[.]2[.]1 ; why", "192.0.2[.]2", "2001[:]db8[:][:]1", "bad[.]cafe");
  expect(await eventsIn(feed)).toEqual(["192.0.2.1", "192.0.2.2", "2001:db8::1", "bad[.]cafe"]);
  expect(await eventsIn(feed, { format: "text" })).toContain("192.0.2[.]2");
});

test.each([
  ["a prompt", ["$ tail access.log", "==> access.log <=="]],
  ["a server's start-up", Array(30).fill("2025/03/03 10:00:00 [notice] 1#1: start worker")],
])("a short log is read below %s", async (_, above) => {
  expect(await read(lines(...above, REQUEST))).toMatchObject({
    events: ["192.0.2.1"],
    notes: [`malformed 1 ${above.length}`],
  });
});

test("phrases stay a list if one is from a log, and a refusal names --format", async () => {
  expect((await read(lines(...Array(30).fill("two words"), REQUEST))).format).toBe("list");
  await expect(read(lines("10:00:00 starting up"))).rejects.toThrow(/--format if/);
});
