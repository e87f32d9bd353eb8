import { expect, test } from "vitest";
import { folderWith, widespread } from "../../support/cli.js";

test.each([
  ["files: [auth.log]", "looks like a monitor's file; add --monitor"],
  ["rules: [{ name: r, files: [auth.log] }]", 'there is no setting "files"'],
  ["files: [auth.log", "config:1:"],
  ["- files", "config:1:"],
])("only a top-level setting of monitors suggests --monitor: %s", (config, message) => {
  const cwd = folderWith({ config });
  const { status, stderr } = widespread(["check-config", "config"], { cwd });
  expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
});
