import { expect, test } from "vitest";
import { WidespreadError } from "../../src/errors.js";
import { CALL_BYTES_MAX, MESSAGE_BYTES_MAX } from "../../src/limits.js";
import { RpcClient, RpcServer } from "../../src/platform/rpc.js";

function joined(answer) {
  const sizes = [];
  const answers = new RpcServer(
    (message) => sizes.push(message.length) && calls.receive(message),
    answer,
  );
  const calls = new RpcClient((message) => sizes.push(message.length) && answers.receive(message));
  return { calls, sizes };
}

test("bodies of any length go both ways in messages that a link takes", async () => {
  const { calls, sizes } = joined(async (question) => Buffer.from(question).reverse());
  const bodies = [0, 1, 999_993, 999_994, 2_500_000].map((length) =>
    Buffer.alloc(length, "abcdefg"),
  );
  const answers = await Promise.all(bodies.map((body) => calls.call(body, 1e5)));
  expect(answers.map((answer, i) => answer.reverse().equals(bodies[i]))).not.toContain(false);
  expect(Math.max(...sizes)).toBe(MESSAGE_BYTES_MAX);
});

test("a refusal, a lost link and silence each end a call", async () => {
  const refusing = joined(() => Promise.reject(new WidespreadError("no room")));
  await expect(refusing.calls.call(Buffer.alloc(1), 1e5)).rejects.toThrow("no room");

  const silent = new RpcClient(() => {});
  await expect(silent.call(Buffer.alloc(1), 1)).rejects.toThrow("too long");
  const waiting = silent.call(Buffer.alloc(1), 1e5);
  silent.abandon();
  await expect(waiting).rejects.toThrow("link was lost");
});

test("an answer that nobody waits for is ignored, and an endless one refused", () => {
  const calls = new RpcClient(() => {});
  const part = Buffer.concat([Buffer.of(0xff, 1, 1)], MESSAGE_BYTES_MAX);
  expect(calls.receive(part)).toBe(false);

  calls.call(Buffer.alloc(1), 1e5).catch(() => {});
  expect(() => calls.receive(part.subarray(0, 99))).toThrow("cut short");
  expect(() => {
    for (let sent = 0; sent <= CALL_BYTES_MAX; sent += part.length) calls.receive(part);
  }).toThrow("too long");
  calls.abandon();
});
