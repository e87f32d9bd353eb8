// Pages that a release has written must still answer, and its calls must still be understood.
import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { TraceResponder } from "../../src/monitor/tracing/trace-responder.js";
import { RpcClient, RpcServer } from "../../src/platform/rpc.js";
import { packPage } from "../../src/traceback/core/page.js";
import { writeQuestion } from "../../src/traceback/core/questions.js";
import { hex } from "../support/captures.js";
import { folderWith } from "../support/cli.js";
import { T, capture, ip4, ip6, networkOf, udp4 } from "../support/packets.js";

const PATH = join(import.meta.dirname, "traceback-1.json");
const TRANSLATED = udp4({ from: "192.0.2.1", sport: 61_000, ttl: 63 });
const TUNNELLED = ip6({}, hex("0fa0 0016 00000001 00000002 5010 ffff 1234 0000"));

function scarAnswering(send) {
  const tracing = new TraceResponder("scar", folderWith(), { sources: [], keepBytes: 1e6 });
  return new RpcServer(send, (question) => tracing.answer(question));
}

async function freeze() {
  const { digests } = networkOf("", {
    a: capture(udp4(), TRANSLATED, ip4({ protocol: 41 }, TUNNELLED)),
  });
  const [name] = readdirSync(join(digests, "a"));
  const page = readFileSync(join(digests, "a", name));

  const calls = [];
  const scar = scarAnswering((answer) => caller.receive((calls.at(-1).answer = answer)));
  const caller = new RpcClient((question) => calls.push({ question }) && scar.receive(question));
  const form = Buffer.from(TRANSLATED.subarray(0, 28))
    .fill(0, 8, 9)
    .fill(0, 10, 12)
    .toString("hex");
  const routers = [{ name: "a", links: [], standing: {}, forms: [form] }];
  for (const question of [
    writeQuestion({ ask: "lacking", router: "a", pages: [name.replace(".page", "")] }),
    writeQuestion({ ask: "keep", router: "a" }, packPage(page)),
    writeQuestion({ ask: "search", inquiry: { time: T, period: { from: T, to: T }, routers } }),
  ])
    await caller.call(question, 1000);

  const spelled = calls.map(({ question, answer }) =>
    [question, answer].map((bytes) => bytes.toString("hex")),
  );
  writeFileSync(
    PATH,
    `${JSON.stringify({ name, page: page.toString("hex"), calls: spelled }, null, 2)}\n`,
  );
}

if (process.env.FREEZE && !existsSync(PATH)) test("a sample is frozen", freeze);

test("a frozen page follows its packets through a NAT and a tunnel", () => {
  const { name, page } = JSON.parse(readFileSync(PATH, "utf8"));
  const { digests, trace } = networkOf("links: [[a, b]]", {});
  mkdirSync(join(digests, "a"), { recursive: true });
  writeFileSync(join(digests, "a", name), hex(page));

  expect(trace(TRANSLATED, "a").hops[0].forms).toContain("203.0.113.9:4000 > 198.51.100.2:53 udp");
  expect(trace(TUNNELLED, "a").hops[0].transforms).toEqual([
    "6in4 tunnel 203.0.113.9 > 198.51.100.2",
  ]);
  expect(trace(udp4({ id: 2 }), "a").outcome).toBe("not seen");
});

test("a SCAR answers frozen calls as it did", async () => {
  const answers = [];
  const scar = scarAnswering((answer) => answers.push(answer));
  // The search is free to try more forms, which changes the probability.
  const stable = (name, value) => (name === "falsePositive" ? typeof value : value);
  const parts = (bytes) => [bytes.subarray(0, 7), JSON.parse(bytes.subarray(7), stable)];
  for (const [question, answer] of JSON.parse(readFileSync(PATH, "utf8")).calls) {
    await scar.receive(hex(question));
    expect(parts(answers.pop())).toMatchObject(parts(hex(answer)));
  }
});
