import { mkdirSync, readFileSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { writeFileAtomically } from "../../src/platform/atomic-file.js";
import { folderWith } from "../support/cli.js";

test("a file is replaced with the mode asked for, even after a crash left half of one", () => {
  const folder = folderWith({ file: "old", "file.new": "ha" });
  const path = join(folder, "file");

  writeFileAtomically(path, "new", { mode: 0o600 });

  expect(readFileSync(path, "utf8")).toBe("new");
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(readdirSync(folder)).toEqual(["file"]);
});

test("a write that fails leaves nothing behind", () => {
  const folder = folderWith();
  mkdirSync(join(folder, "taken"));

  expect(() => writeFileAtomically(join(folder, "taken"), "new")).toThrow(
    expect.objectContaining({ code: "EISDIR" }),
  );
  expect(readdirSync(folder)).toEqual(["taken"]);
});
