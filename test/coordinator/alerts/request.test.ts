import { expect, test } from "vitest";
import { readRetryAfter } from "../../../src/coordinator/alerts/request.js";
import { policyOf } from "../../../src/coordinator/config.js";

test.each([
  ["120", 120_000],
  ["Sun, 06 Nov 1994 08:49:37 GMT", 7000],
  ["Sunday, 06-Nov-94 08:49:37 GMT", 7000],
  ["Sun Nov  6 08:49:37 1994", 7000],
  ["Sun, 06 Nov 1994 08:00:00 GMT", 0],
  ["Sun, 06 Nov 2094 08:00:00 GMT", 3_600_000],
  ["9".repeat(400), 3_600_000],
  ["-5", 0],
  ["soon", 0],
  ["", 0],
])("Retry-After: %.40s asks for %i ms", (text, ms) => {
  const headers = new Headers({ "retry-after": text, date: "Sun, 06 Nov 1994 08:49:30 GMT" });
  expect(readRetryAfter(headers)).toBe(ms);
});

test.each([
  [{ bearer_token: "hunter2\r\nX-Admin: 1" }, "bearer_token: give only the token"],
  [{ bearer_token: "hunter2\n" }, "bearer_token: give only the token"],
  [{ bearer_token: "hunter2é" }, "bearer_token: give only the token"],
  [{ basic_auth: { username: "a:b", password: "hunter2" } }, "username: it cannot have a colon"],
  [{ basic_auth: { username: "a", password: "hunter2\n" } }, "password: it cannot have a line"],
  [{ basic_auth: { username: "a", password: "hunter2" }, bearer_token: "hunter2" }, "not both"],
  [{ url: "http://a:hunter2@127.0.0.1/" }, "give them under `basic_auth`"],
])("the credentials %j are refused, and not shown", (settings, message) => {
  const config = JSON.stringify({ webhooks: [{ url: "http://127.0.0.1/", ...settings }] });
  expect(() => policyOf({ config })).toThrow(message);
  expect(() => policyOf({ config })).not.toThrow("hunter2");
});
