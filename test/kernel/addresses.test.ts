import { isIP } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { textsOf } from "../../src/events/text.js";
import { WHOLE_ADDRESS, scanList } from "../../src/kernel/list.js";
import { collect } from "../support/strings.js";

async function scan(line, prefix = WHOLE_ADDRESS) {
  const rules = { interprets: true, textKinds: [], prefix, expansionLeft: 1000 };
  let kind;
  const set = await collect((collector) => {
    kind = scanList(Buffer.from(`${line}\n`), rules, collector).tallies[0].kind;
  });
  return kind === "address" ? textsOf(set).sort() : kind;
}

/** URLs spell IPv6 as RFC 5952 does, apart from mapped addresses. */
function canonical(address) {
  if (isIP(address) === 4) return address;
  const spelled = new URL(`http://[${address}]`).hostname.slice(1, -1);
  const mapped = /^::ffff:(\w+):(\w+)$/
    .exec(spelled)
    ?.slice(1)
    .map((group) => parseInt(group, 16));
  return mapped ? mapped.flatMap((group) => [group >> 8, group & 255]).join(".") : spelled;
}

test("valid addresses are read, and printed in their canonical form", async () => {
  const sparse = fc.array(fc.constantFrom("0", "0", "0000", "1", "FFFF", "0aB"), {
    minLength: 8,
    maxLength: 8,
  });
  const address = fc.oneof(
    fc.ipV4(),
    fc.ipV6(),
    sparse.map((groups) => groups.join(":")),
  );
  await fc.assert(
    fc.asyncProperty(address, async (text) => {
      expect(await scan(text)).toEqual([canonical(text)]);
    }),
    { numRuns: 1000 },
  );
});

test("near misses are addresses exactly when Node says that they are", async () => {
  const piece = fc.constantFrom(
    ":",
    "::",
    ".",
    "1",
    "25",
    "256",
    "f",
    "ffff",
    "1.2.3.4",
    "1:2:3:",
    "1.2.",
  );
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: piece, minLength: 1, maxLength: 7 }), async (text) => {
      const read = await scan(text);
      expect(Array.isArray(read) ? read : []).toEqual(isIP(text) ? [canonical(text)] : []);
    }),
    { numRuns: 4000 },
  );
});

test.each([
  ["::ffff:192.0.2.19", ["192.0.2.19"]],
  ["::FFFF:c000:213", ["192.0.2.19"]],
  ["[2001:db8::20]", ["2001:db8::20"]],
  ["fe80::22%eth0.100", ["fe80::22"]],
  ["192.000.002.010", ["192.0.2.10"]],
  ["192.0.2.010", "ambiguousAddress"],
  ["::ffff:192.0.2.010", "ambiguousAddress"],
  ["192.0.2.1-192.0.2.010", "ambiguousAddress"],
  ["192.0.2.5/31 # host bits are dropped", ["192.0.2.4", "192.0.2.5"]],
  ["::ffff:192.0.2.4/127", ["192.0.2.4", "192.0.2.5"]],
  ["192.0.2.255 - 192.0.3.0;comment", ["192.0.2.255", "192.0.3.0"]],
  ["255.255.255.254/31", ["255.255.255.254", "255.255.255.255"]],
  ["1::ffff:ffff:ffff:ffff-1:0:0:1::", ["1:0:0:1::", "1::ffff:ffff:ffff:ffff"]],
  ["192.0.2.256", "invalidAddress"],
  ["192.0.2.0/33", "invalidAddress"],
  ["192.0.2.0/4294967328", "invalidAddress"],
  ["192.0.2.9-192.0.2.1", "invalidAddress"],
  ["192.0.2.1-2001:db8::1", "invalidAddress"],
  ["192.0.2.1:22", "addressAndText"],
  ["192.0.2.1/login", "addressAndText"],
  ["192.0.2.1-9", "addressAndText"],
  ["192.0.2.1.5", "text"],
  ["3221225985", "text"],
  ["00:00:5e:00:53:01", "text"],
  ["192.0.0.0/16", "tooManyAddresses"],
  ["0.0.0.0/0", "rangeTooWide"],
  ["::/0", "rangeTooWide"],
  ["2001:db8::/64", "rangeTooWide"],
])("%s", async (line, expected) => {
  expect(await scan(line)).toEqual(expected);
});

test.each([
  ["192.0.2.77", 24, 128, ["192.0.2.0/24"]],
  ["192.0.2.200-192.0.3.1", 24, 128, ["192.0.2.0/24", "192.0.3.0/24"]],
  ["0.0.0.0/0", 1, 128, ["0.0.0.0/1", "128.0.0.0/1"]],
  ["192.0.2.77", 0, 128, ["0.0.0.0/0"]],
  ["2001:db8::77", 24, 120, ["2001:db8::/120"]],
  ["2001:db8::/63", 32, 64, ["2001:db8:0:1::/64", "2001:db8::/64"]],
  ["2001:db8::/47", 32, 48, ["2001:db8:1::/48", "2001:db8::/48"]],
  ["2001:db8::/47", 32, 0, ["::/0"]],
])("%s with prefixes %d and %d", async (line, ipv4, ipv6, expected) => {
  expect(await scan(line, { ipv4, ipv6 })).toEqual(expected);
});
