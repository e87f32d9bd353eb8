import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { BIN, folderWith, needProgram, run, widespread } from "../../support/cli.js";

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

const check = (config, ...flags) =>
  widespread(["check-config", "config", ...flags], { cwd: folderWith({ config }) });

test.each([
  ["where: action = fial", /fial is not .* action, which can be fail, probe, allow.*mean fail\?/],
  ['where: "not action in (fail, blokc)"', /blokc .* mean block\?/],
  ["where: proto != tpc", /tpc is not .* proto, .*udp.* mean tcp\?/],
  ["key: scr_ip", /scr_ip .* mean src_ip\?/],
  ["where: stauts = 401", /stauts .* mean status\?/],
])("a probable slip is a warning, and no error: %s", (setting, warning) => {
  const { status, stderr } = check(`rules: [{ name: r, ${setting} }]`);
  expect([status, stderr]).toEqual([0, expect.stringMatching(warning)]);
});

test("other spellings, and a log's own fields, get no warning", () => {
  const where = "action in (DROP, cowrie.login.failed) and proto in (6, 253) and action ~ x";
  const { stderr } = check(`rules: [{ name: r, key: [dest_ip, shop_id], where: "${where}" }]`);
  expect(stderr).toBe("config is fine.\n");
});

test("an action's missing folder is named, with the remedy", () => {
  const { status, stderr } = check("actions: [{ file: lists/banned }]", "--monitor");
  expect([status, stderr]).toEqual([0, expect.stringMatching(/lists does not exist; create it/)]);
});

test.for([
  [["check-config", "config"]],
  [["coordinator", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]],
  [["monitor", "config"]],
])("%s names a read-only data folder, with the remedy", ([args], context) => {
  const cwd = folderWith({ config: "rules: [{ name: r }]", "data/file": "" });
  chmodSync(join(cwd, "data"), 0o555);
  onTestFinished(() => chmodSync(join(cwd, "data"), 0o755));

  // Root may write anywhere, unless it gives up that right.
  needProgram(context, "setpriv");
  const asUser = process.getuid() === 0 ? ["--bounding-set=-dac_override"] : [];
  const command = [...asUser, process.execPath, BIN, ...args, "--data", "data"];
  const { status, stderr } = run("setpriv", command, { cwd });
  expect(status).toBe(1);
  expect(stderr).toContain(`${join(cwd, "data")} is read-only for this user; make it writable`);
});
