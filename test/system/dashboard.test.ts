import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { openPage } from "../support/browser.js";
import { daemon, eventually, startFleet } from "../support/fleet.js";
import { numbered } from "../support/random.js";

const LINES = "rules: [{ name: r, key: [line], threshold: 1, every: 1d }]";
const MARKUP = "=<img src=x onerror=alert(1)><b>bold</b>";

test("signing in, live update, search, export, markup as text, and a missing monitor", async (context) => {
  const page = await openPage(context);
  const fleet = await startFleet(LINES);
  const { key } = await fleet.call("POST", "/keys", { name: "viewer" });
  const events = () => page.locator("a.event").allTextContents();
  const faults = [];
  page
    .on("pageerror", (error) => faults.push(error))
    .on("dialog", (dialog) => faults.push(dialog.message()));

  await page.goto(fleet.url);
  for (const [given, answer] of [
    ["wrong", "not accepted"],
    [key, "widespread enroll web1"],
  ]) {
    await page.getByLabel("Key").fill(given);
    await page.keyboard.press("Enter");
    await page.getByText(answer).waitFor();
  }

  const { a } = await fleet.followers("a");
  await page.getByLabel("Search").waitFor();
  writeFileSync(fleet.path("a.log"), `plain\nother\n${MARKUP}\n`);
  await fleet.round();
  await eventually(async () => expect(await events()).toEqual([MARKUP, "other", "plain"]));

  await page.getByLabel("Search").fill("ONERROR");
  await eventually(async () => expect(await events()).toEqual([MARKUP]));
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByText("Export").click(),
  ]);
  expect(readFileSync(await download.path(), "utf8")).toContain(`\n'${MARKUP},1,a,`);

  await page.locator("a.event").click();
  await page.getByText("First counted").waitFor();
  expect([await page.locator("dd.event").textContent(), await page.locator("img").count()]).toEqual(
    [MARKUP, 0],
  );

  await a.kill();
  await page.getByText("a (away)").waitFor();
  for (const [name, text] of [
    ["Timeline", "higher threshold"],
    ["Rounds", "raw events"],
    ["Monitors", "Last heard"],
  ]) {
    await page.getByRole("link", { name, exact: true }).click();
    await page.getByText(text).first().waitFor();
  }

  await fleet.coordinator.kill();
  await page.getByText("cannot be reached").waitFor();
  await page.getByText("Sign out").click();
  await page.getByLabel("Key").waitFor();
  expect(faults).toEqual([]);
});

test("of 100,000 findings, the page holds fifty, and the search covers all", async (context) => {
  const page = await openPage(context);
  const fleet = await startFleet(LINES);
  writeFileSync(fleet.path("a.log"), `${numbered("e", 100_000).join("\n")}\n`);
  await fleet.followers("a");
  await fleet.round();

  await page.goto(`${fleet.url}/#key=${fleet.token}`);
  await page.getByText("1–50 of 100,000").waitFor();
  expect([await page.locator("a.event").count(), page.url()]).toEqual([50, `${fleet.url}/`]);
  await page.getByLabel("Search").fill("e9999");
  await page.getByText("1–11 of 11").waitFor();
});

test("the demo prints a link that works, finds and traces the attacks, and cleans up", async (context) => {
  const page = await openPage(context);
  const demo = daemon(["demo"]);
  await eventually(() => expect(demo.stdout).toMatch(/passwords: \d+ finding/));
  const [, url, key, folder] = /(http\S+)\/#key=(\S+)[^]* logs in (\S+):/.exec(demo.stdout);
  const reply = await fetch(`${url}/api/v1/status`, {
    headers: { authorization: `Bearer ${key}` },
  });
  expect(await reply.json()).toMatchObject({ connected: 10 });

  await eventually(() => expect(demo.stdout).toMatch(/traced .*: edge2 > core > gateway > /));
  await page.goto(`${url}/#key=${key}`);
  await page.getByLabel("Rule").selectOption("probes");
  await page.getByRole("link", { name: "198.51.100.250" }).click();
  await page.getByText("Trace this").first().click();
  await page.getByText("Ingress: edge2").waitFor();
  expect(await page.locator(".graph .ingress text").first().textContent()).toBe("edge2");
  expect(await page.locator(".graph .arrow").count()).toBeGreaterThanOrEqual(3);

  await eventually(() => expect(demo.stdout).toContain("outbreak on dst_port 445"));
  expect([await demo.kill("SIGINT"), existsSync(folder), demo.stderr]).toEqual([0, false, ""]);
});
