import { expect, test } from "vitest";
import { simulateTraces } from "../../../src/lab/traces.js";
import { graphOf } from "../../../src/traceback/core/graph.js";
import { topologyOf } from "../../../src/traceback/core/topology.js";
import { numbered, seeded } from "../../support/random.js";

/** Links are pairs of letters. A capital has seen the packet, and a digit cannot tell. */
function graph(text, victim = "V") {
  const { links } = topologyOf({ links: text.split(" ").map((link) => [...link]) });
  const stateOf = (name) => (/\d/.test(name) ? "no DGA" : /[A-Z]/.test(name) ? "seen" : "not seen");
  const { routers, edges, ingress } = graphOf(
    links,
    new Map([...links.keys()].map((name) => [name, stateOf(name)])),
    victim,
  );
  return [routers, edges.map((edge) => edge.join("")), ingress].map((list) =>
    list.sort().join(" "),
  );
}

test.each([
  ["a path", "AB BV xB", ["A B V", "AB BV", "A"]],
  ["two sources", "AC BC CV", ["A B C V", "AC BC CV", "A B"]],
  ["a way not taken", "AB BV Ax xV", ["A B V", "AB BV", "A"]],
  ["gaps on the way", "A1 12 2V 23", ["1 2 A V", "12 2V A1", "A"]],
  ["a gap that is not needed", "AB BV A1 1V", ["A B V", "AB BV", "A"]],
  ["two gaps, either of which it took", "A1 A2 1V 2V", ["1 2 A V", "1V 2V A1 A2", "A"]],
  ["a loop, whose order no digest tells", "AB BV AV", ["A B V", "AB AV BA BV", "A B"]],
  ["the victim's router alone", "Vx", ["V", "", "V"]],
])("%s", (_, links, expected) => expect(graph(links)).toEqual(expected));

test("the victim's router may be a gap itself", () => {
  expect(graph("AB B1", "1")).toEqual(["1 A B", "AB B1", "A"]);
});

test("where all have a DGA, the start of any way is named, and no router that others need", () => {
  const random = seeded("ways");
  for (let round = 0; round < 300; round++) {
    const names = numbered("r", 3 + random.below(10));
    const pairs = names
      .slice(1)
      .flatMap((name, i) =>
        numbered("", 1 + random.below(2)).map(() => [name, names[random.below(i + 1)]]),
      );
    const { links } = topologyOf({ links: pairs });
    const reach = (without) => {
      const reached = new Set(["r0"]);
      for (const at of reached)
        for (const next of links.get(at)) if (next !== without) reached.add(next);
      return reached.size;
    };
    const { ingress } = graphOf(links, new Map(names.map((name) => [name, "seen"])), "r0");
    expect(ingress.sort()).toEqual(
      names
        .slice(1)
        .filter((name) => reach(name) === names.length - 1)
        .sort(),
    );
  }
});

test("a chain of 10,000 routers is no trouble", () => {
  const names = numbered("r", 10_000);
  const { links } = topologyOf({ links: names.slice(1).map((name, i) => [name, names[i]]) });
  expect(graphOf(links, new Map(names.map((name) => [name, "seen"])), "r0").ingress).toEqual([
    "r9999",
  ]);
});

test.each([
  [10, 5],
  [100, 5],
  [100, 10],
  [1000, 6],
  [1000, 12],
])(
  "among %i routers at %i bits, no hop is missed and false ones are as many as stated",
  async (routers, bitsPerPacket) => {
    const scores = await simulateTraces({ routers, bitsPerPacket, traces: 300, seed: 1 });
    const total = (field) => scores.reduce((sum, score) => sum + score[field], 0);
    expect(total("missed")).toBe(0);
    expect(total("falseHops")).toBeGreaterThan(20);
    const expected = total("expectedFalseHops");
    expect(Math.abs(total("falseHops") - expected)).toBeLessThan(4 * Math.sqrt(expected));
  },
);
