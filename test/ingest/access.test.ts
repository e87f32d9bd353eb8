import { expect, test } from "vitest";
import { eventsIn, lines, read } from "../support/read.js";

const REST = '- - [03/Mar/2025:10:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "agent"';
const trustProxy = ["10.0.0.2"];

test.each([
  `192.0.2.1 10.0.0.2 ${REST}`,
  `192.0.2.1, 10.0.0.2 ${REST}`,
  `192.0.2.1 (10.0.0.2) ${REST}`,
  `10.0.0.2 ${REST} "192.0.2.1"`,
  `10.0.0.2 ${REST} 192.0.2.1`,
  `10.0.0.2 ${REST} 198.51.100.9 x, 192.0.2.1`,
  `10.0.0.2 ${REST} "192.0.2.1" "10.1.1.1:80"`,
  `10.0.0.2 ${REST} "10.1.1.1:80" "192.0.2.1"`,
  `10.0.0.2 ${REST} "shop.example" "192.0.2.1" 0.003`,
  `10.0.0.1 10.0.0.2 ${REST} "192.0.2.1"`,
])("a private proxy is pointed out, and its client found: %s", async (line) => {
  expect(await read(lines(line))).toMatchObject({
    events: ["10.0.0.2"],
    notes: ["behindProxy 0 1"],
  });
  expect(await read(lines(line), { trustProxy })).toMatchObject({
    events: ["192.0.2.1"],
    notes: [],
  });
});

test.each([`10.0.0.1 10.0.0.2 ${REST}`, `10.0.0.2 ${REST} "10.1.1.1:80"`])(
  "a virtual host or an upstream server is no client: %s",
  async (line) => {
    expect(await eventsIn(lines(line), { trustProxy })).toEqual([]);
  },
);

test("clients on an intranet are found at either end", async () => {
  const clients = ["10.1.0.1", "10.1.0.2", "10.1.0.3"];
  for (const form of [`IP 10.0.0.2 ${REST}`, `10.0.0.2 ${REST} "IP"`]) {
    const log = lines(...clients.map((client) => form.replace("IP", client)));
    expect(await eventsIn(log, { trustProxy })).toEqual(clients);
  }
});

test.each([
  ["192.0.2.1:4000", ["192.0.2.1"]],
  ["[2001:db8::1]:4000", ["2001:db8::1"]],
  ["2001:db8::1:4000", ["2001:db8::1:4000"]],
  ["access.log.1:192.0.2.1", ["192.0.2.1"]],
  ["access.log:2001:db8::1", ["2001:db8::1"]],
  ["192.0.2.1 (198.51.100.9)", []],
])("the peer in %s is %j", async (peer, events) => {
  expect(await eventsIn(lines(`${peer} ${REST}`))).toEqual(events);
});
