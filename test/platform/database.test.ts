import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Database } from "../../src/platform/database.js";
import { folderWith } from "../support/cli.js";

function openDatabase(): Database {
  const database = new Database(join(folderWith(), "a.db"), ["CREATE TABLE t (a)"]);
  onTestFinished(() => database.close());
  return database;
}

test("a full database is reported with the remedy, and with SQLite's error as the cause", () => {
  const database = openDatabase();
  database.all("PRAGMA max_page_count = 3");

  expect(() => database.run("INSERT INTO t VALUES (zeroblob(100000))")).toThrow(
    expect.objectContaining({
      message: expect.stringContaining("make room on its disk"),
      cause: expect.objectContaining({ errcode: 13 }),
    }),
  );
});

test.each(["locked", "full"])("an unrelated error with the word %s gets no remedy", (table) => {
  expect(() => openDatabase().run(`DELETE FROM ${table}`)).toThrow(/no such table: \w+$/);
});
