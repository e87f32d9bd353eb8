import { expect, test } from "vitest";
import { detectIn } from "../support/cli.js";
import { eventually, startFleet } from "../support/fleet.js";
import { seeded } from "../support/random.js";

const START = Date.parse("2025-03-04T00:00:00Z");
const MINUTE = 60_000;
const POPULATION = 2000;

/** Six hours at five monitors: scanners that come and go on two ports, and perhaps a worm on one of them. */
function logs(seed, hasWorm) {
  const random = seeded(seed);
  const files = Object.fromEntries([..."abcde"].map((name) => [name, "time,src_ip,dst_port\n"]));
  const infectedAt = (minute) =>
    hasWorm ? Math.floor(POPULATION / (1 + POPULATION * Math.exp(-(minute - 120) / 20))) : 0;
  const scan = (minute, source, port) => {
    const line = `${new Date(START + minute * MINUTE).toISOString()},10.${port % 256}.${source >> 8}.${source & 255},${port}\n`;
    for (const name in files) if (random.next() < 0.4) files[name] += line;
  };

  const scanners = Array.from({ length: 80 }, (_, i) => 10_000 + i);
  for (let minute = 0, next = 20_000; minute < 360; minute += 5) {
    scanners.forEach((source, i) => {
      scan(minute, source, i < 60 ? 22 : 445);
      if (random.next() < 0.03) scanners[i] = next++;
    });
    for (let host = 0; host < infectedAt(minute); host++) scan(minute, host, 445);
  }
  return { files, infectedAt };
}

function alertsIn(files) {
  const flags = [
    "-w",
    3,
    "--key",
    "src_ip,dst_port",
    "--window",
    "30m",
    "--every",
    "5m",
    "--output",
    "jsonl",
  ];
  const rounds = detectIn(files, ".", ...flags).lines.map((line) => JSON.parse(line));
  expect(rounds).toHaveLength(67);
  return rounds.flatMap(({ time, outbreaks }) =>
    outbreaks.map((outbreak) => ({ ...outbreak, minute: (Date.parse(time) - START) / MINUTE })),
  );
}

test.each([1, 2, 3])(
  "a worm is flagged before a tenth of its final size, and steady scanning is not (seed %i)",
  (seed) => {
    const { files, infectedAt } = logs(seed, true);
    const alerts = alertsIn(files);
    expect(alerts).toMatchObject([{ field: "dst_port", value: "445" }]);
    expect(infectedAt(alerts[0].minute)).toBeLessThan(infectedAt(360) / 10);

    expect(alertsIn(logs(seed, false).files)).toEqual([]);
  },
);

test("a replay refuses what it cannot do", () => {
  const refusal = (...flags) => detectIn({ a: "192.0.2.1\n" }, "a", "-w", 1, ...flags).stderr;
  expect(refusal("--window", "1h")).toContain("both --window and --every");
  expect(refusal("--window", "1h", "--every", "1m", "--min-hits", 2)).toContain(
    "--min-hits does not go",
  );
  expect(refusal("--window", "1h", "--every", "1m")).toContain('no field "time"');
});

test("a live fleet raises one alert for a climb", async () => {
  const fleet = await startFleet(
    "rules: [{ name: r, key: [src_ip, user], threshold: 1, every: 1d, outbreak: { field: user } }]",
  );
  await fleet.followers("a");
  for (let round = 0; round < 8; round++) {
    fleet.fail("a", ...[0, 1, 2].map((i) => `203.0.113.${3 * round + i}`));
    await fleet.round();
  }
  expect((await fleet.list("/rounds")).flatMap(({ outbreaks = [] }) => outbreaks)).toEqual([
    { field: "user", value: "root", from: 3, count: 12 },
  ]);
  await eventually(() => expect(fleet.coordinator.stderr).toContain("an outbreak"));
});
