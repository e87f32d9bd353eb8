import { describe, expect, test } from "vitest";
import { eventsIn, lines, read } from "../support/read.js";

const OWN = "10.0.0.1";
const CLIENT = "192.0.2.1";
const MESSAGE = `Invalid user x from ${CLIENT}`;
const json = (record) => lines(JSON.stringify(record));

describe("the source of a table", () => {
  test.each([
    json({ host: OWN, message: MESSAGE }),
    json({ host: { ip: OWN }, message: MESSAGE }),
    json({ agent: { ip: OWN }, rule: 5 }),
    json({ SOURCEIP: OWN, MESSAGE }),
    json({ request: { headers: { "Client-Ip": OWN } } }),
    lines("source,message", `${OWN},${MESSAGE}`),
    lines("n,host,_raw", `1,${OWN},${MESSAGE}`),
    lines("IP,Attacker", `${OWN},${CLIENT}:4000`),
  ])("is never the log's own machine: %s", async (text) => {
    expect(await read(text)).toMatchObject({ events: [], report: { needsKey: true } });
  });

  test.each([
    lines("Source,Client IP Address", `${OWN},${CLIENT}`),
    lines("IP,Attacker", `${OWN},${CLIENT}`),
    lines("IP,Remote Peer", `${OWN},${CLIENT}`),
    lines("Host IP,Angreifer", `${OWN},${CLIENT}`),
    json({ ip: OWN, request: { remote_ip: CLIENT } }),
    json({ agent: { ip: OWN }, data: { srcip: CLIENT, other: OWN } }),
    json({ source: { ip: CLIENT }, host: { ip: OWN }, message: MESSAGE }),
    json({ ClientAddr: `${CLIENT}:4000`, ClientHost: CLIENT }),
  ])("is the field that says so most clearly: %s", async (text) => {
    expect(await eventsIn(text)).toEqual([CLIENT]);
  });
});

test("a column of addresses is no time, whatever its name", async () => {
  const text = lines("Start\tEnd\tAttacks", "192.0.2.0\t192.0.2.255\t7");
  expect(await eventsIn(text, { key: "Start" })).toEqual(["192.0.2.0"]);
});
