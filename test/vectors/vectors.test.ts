// What any release wrote or sent must still be understood.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as filters from "../../src/filters/index.js";
import { RoundMonitor } from "../../src/protocol/index.js";
import { RECIPES, exchangeUnder, multiples } from "./recipes.js";

function frozen(name) {
  const path = join(import.meta.dirname, name);
  if (process.env.FREEZE && !existsSync(path)) {
    writeFileSync(path, `${JSON.stringify(RECIPES[name](), null, 2)}\n`);
  }
  return JSON.parse(readFileSync(path, "utf8"));
}

// The planner is free to improve, so the frozen plans are replayed and not made again.
test.each(frozen("wire-1.json"))(
  "a monitor answers a frozen round byte for byte: $options",
  (round) => {
    multiples(round.count).forEach((events, slot) => {
      const own = (way) =>
        round.messages
          .filter((line) => line.startsWith(`${slot} ${way} `))
          .map((line) => line.split(" ")[2]);
      const monitor = new RoundMonitor({ events, secret: round.secret });
      const sent = own("down").flatMap((message) => monitor.receive(Buffer.from(message, "hex")));

      expect(sent.map((message) => Buffer.from(message).toString("hex"))).toEqual(own("up"));
      expect(monitor.answer().sort().join(" ")).toBe(round.answers[slot]);
    });
  },
);

test("frozen filters open with their events in them", () => {
  const { events, deltaToTwoAndFour, ...images } = frozen("filters-1.json");
  const open = (name) => filters[name].deserialize(Buffer.from(images[name], "hex"));
  const held = (filter) => [...events, "four"].filter((event) => filter.has(event));

  for (const name of Object.keys(images)) expect(held(open(name))).toEqual(events);
  expect(
    held(open("CompressedBloomFilter").applyDelta(Buffer.from(deltaToTwoAndFour, "hex"))),
  ).toEqual(["two", "four"]);
});

test.each(["filters-1.json", "forms-1.json"])("%s is what this release writes", (name) => {
  expect(RECIPES[name]()).toEqual(frozen(name));
});

test("a frozen plan for a round by exchange gives the frozen files and answers", () => {
  const { plan, secret, ...files } = frozen("exchange-1.json");
  expect(exchangeUnder(plan, secret)).toEqual(files);
});
