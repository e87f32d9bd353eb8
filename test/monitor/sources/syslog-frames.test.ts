import { expect, test } from "vitest";
import { SyslogFrames } from "../../../src/monitor/sources/syslog-frames.js";

test.each([
  ["zero bytes end messages", ["<1>a\0<1>b\0"], ["<1>a", "<1>b"]],
  ["a message comes in pieces", ["<1>a\0<1>", "b", "\0<1>c\0"], ["<1>a", "<1>b", "<1>c"]],
  ["a line break comes before the zero", ["<1>a\n", "\0", "<1>b\n\0"], ["<1>a", "<1>b"]],
  [
    "a line break is inside a message",
    ["<1>a\n<1>x\0", "<1>b\n", "<1>y\0"],
    ["<1>a <1>x", "<1>b <1>y"],
  ],
  ["a zero is inside a line", ["<1>a\0<1>x\n", "<1>b\0<1>", "y\n"], ["<1>a <1>x", "<1>b <1>y"]],
  ["a length comes first", ["6 <1>a\0b<1>c\0"], ["<1>a b", "<1>c"]],
])("%s", (_, chunks, messages) => {
  const frames = new SyslogFrames();
  const read = chunks.flatMap((chunk) => [...frames.push(Buffer.from(chunk))]);
  expect(
    read.map((message) =>
      message
        .toString()
        .replace(/[\0\n]/g, " ")
        .trim(),
    ),
  ).toEqual(messages);
  expect(frames.heldBytes).toBe(0);
});
