import { expect, test } from "vitest";
import { TimeParser } from "../../src/ingest/time.js";
import { eventsIn, lines } from "../support/read.js";

const TEN = "2025-03-04T10:00:00.000Z";

test.each([
  "20250304100000",
  "202503041000",
  "20250304T110000+0100",
  "2025-03-04 11:00:00 CET",
  "Tue Mar  4 02:00:00 PST 2025",
  "Mar 4, 2025 @ 10:00:00.000",
  "2025-03-04 10:00:00 +0000 UTC",
  "2025-03-04 04:00:00 -0600 CST",
  "4 März 2025 10:00",
  "1741082400000",
])("%s is read", (text) => {
  expect(new TimeParser({ zone: "UTC", latest: Date.now() }).read(text)).toBe(Date.parse(TEN));
});

test.each([
  ["a time before its date", "Time,Date,ip", "19:00:00,2025-03-04,192.0.2.1"],
  ["a quoted date and time", "Date,Time,ip", '"2025-03-04","19:00:00","192.0.2.1"'],
  ["a column in UTC", "Date (UTC),ip", "2025-03-04 10:00:00,192.0.2.1"],
  ["IIS with no dates", "#Date: 2025-03-04 09:00:00", "#Fields: time c-ip", "10:00:00 192.0.2.1"],
  [
    "Snort 3",
    "25/03/04-19:00:00.000000 [**] [1:2:3] x [**] [Priority: 0] {TCP} 192.0.2.1:4 -> 10.0.0.1:80",
  ],
])("the time is found in %s", async (_, ...text) => {
  expect(await eventsIn(lines(...text), { key: "time", timezone: "+09:00" })).toEqual([TEN]);
});

test("a W3C log with no dates passes midnight", async () => {
  const log = lines(
    "#Date: 2025-03-04 23:00:00",
    "#Fields: time c-ip",
    "23:59:00 192.0.2.1",
    "00:01:00 192.0.2.2",
  );
  for (const sizes of [[1], [1000]]) {
    expect(await eventsIn(log, { key: "src_ip,time", since: "2025-03-05T00:00Z", sizes })).toEqual([
      "192.0.2.2 2025-03-05T00:01:00.000Z",
    ]);
  }
});
