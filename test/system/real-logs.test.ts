// The built command on real logs and captures, held against counts made in other ways.
import { readFileSync, readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { beforeEach, expect, test } from "vitest";
import { SHARED, needProgram, needShared, run, widespread } from "../support/cli.js";
import { sortedDistinct, widespreadIn } from "../support/naive.js";

beforeEach(needShared);

const LOGS = join(SHARED, "data/logs");
const CAPTURES = join(SHARED, "data/captures");

function linesIn(name) {
  const bytes = readFileSync(join(LOGS, name));
  return (name.endsWith(".gz") ? gunzipSync(bytes) : bytes)
    .toString()
    .split(/[\r\n]+/)
    .filter(Boolean);
}

const spell = (address) =>
  isIP(address) === 6
    ? new URL(`http://[${address.replace(/%.*/, "")}]`).hostname.slice(1, -1)
    : address;
const column = (separator, index) => (line) => line.split(separator)[index];
const after = (pattern) => (line) => pattern.exec(line)?.[1];
const member = (name) => (line) =>
  line.includes("{") && JSON.parse(line.slice(line.indexOf("{")))[name];

/** By the start of a file's name, how to find the source on one of its lines. */
const SOURCES = {
  access: after(/(\S+) - \S+ \[/),
  aws_vpc_v2: column(" ", 3),
  aws_vpc_v3: column(" ", 7),
  aws_vpc_v5: member("srcaddr"),
  cef: after(/[ |]src=(\S+)/),
  cowrie: member("src_ip"),
  fail2ban: after(/ (?:Found|Ban) (\S+)/),
  filterlog: (line) => line.includes("filterlog") && line.split(",").find(isIP),
  honeypot: column(",", 7),
  iis_w3c_70: column(" ", 9),
  iis_w3c_85: column(" ", 8),
  journald: () => undefined,
  nfdump: column(",", 3),
  sshd: (line) => !line.includes("Accepted") && after(/(\d+\.\d+\.\d+\.\d+)/)(line),
  suricata_eve: member("src_ip"),
  suricata_fast: after(/\} (\S+):\d+ ->/),
  ufw: after(/ SRC=(\S+)/),
  windows: column(" ", 4),
  zeek: (line) => (line.startsWith("{") ? member("id.orig_h") : column("\t", 2))(line),
};

test("every log gives the sources that a plain search finds, or says that it has none", () => {
  const names = readdirSync(LOGS).filter((name) => !name.startsWith("queries"));
  expect(names.length).toBeGreaterThan(30);

  for (const name of names) {
    const sourceOf = SOURCES[Object.keys(SOURCES).find((start) => name.startsWith(start))];
    const expected = sortedDistinct(
      linesIn(name)
        .map(sourceOf)
        .filter((text) => text && isIP(text))
        .map(spell),
    );

    const { status, lines, stderr } = widespread(["detect", join(LOGS, name), "-w", 1]);
    expect({ name, status, lines: lines.sort() }).toEqual({ name, status: 0, lines: expected });
    expect(/no (addresses|events)/.test(stderr), name).toBe(expected.length === 0);
  }
});

function groupBy(name, separator, monitor, key) {
  const sets = new Map();
  for (const cells of linesIn(name)
    .slice(1)
    .map((line) => line.split(separator))) {
    const values = key.map((index) => cells[index].normalize().trim());
    if (!sets.has(cells[monitor])) sets.set(cells[monitor], new Set());
    if (values.every(Boolean)) sets.get(cells[monitor]).add(values.join("\t"));
  }
  return [...sets.values()];
}

test("the nine marx sensors share 3,798 pairs of address and port", () => {
  const name = "honeypot_marx_9sensors_2013-03_05.csv.gz";
  const found = (...flags) =>
    widespread([
      "detect",
      join(LOGS, name),
      "--monitor-by",
      "host",
      "-w",
      3,
      ...flags,
    ]).lines.sort();

  expect(found("--key", "srcstr,dpt")).toHaveLength(3798);
  expect(found("--key", "src_ip,dst_port")).toEqual(
    [...widespreadIn(groupBy(name, ",", 1, [7, 6]), 3)].sort(),
  );
  expect(found()).toHaveLength(3544);

  const inApril = linesIn(name)
    .filter((line) => line.startsWith("4/"))
    .map(column(",", 7));
  expect(found("--since", "2013-04-01", "--until", "2013-05-01", "-w", 1)).toEqual(
    sortedDistinct(inApril),
  );
});

test("the Bing file gives the phrases that three or more countries searched for", () => {
  const name = "queries_bing_by_country.tsv";
  const { lines } = widespread([
    "detect",
    join(LOGS, name),
    "--monitor-by",
    "Country",
    "--key",
    "Query",
    "-w",
    3,
  ]);

  expect(lines.length).toBeGreaterThan(100);
  expect(lines.sort()).toEqual([...widespreadIn(groupBy(name, "\t", 3, [1]), 3)].sort());
  expect(widespread(["detect", join(LOGS, name), "-w", 1]).stderr).toMatch(/no obvious key/);
});

/** The outermost addresses of each packet, with the ports if TCP or UDP comes straight after. */
function askTshark(path) {
  const fields =
    "frame.protocols ip.src ip.dst ipv6.src ipv6.dst tcp.srcport tcp.dstport udp.srcport udp.dstport ip.cur_rt".split(
      " ",
    );
  const flags = [
    "-n",
    "-o",
    "ip.defragment:false",
    "-o",
    "ipv6.defragment:false",
    "-T",
    "fields",
    "-E",
    "occurrence=f",
  ];

  return run("tshark", [
    "-r",
    path,
    ...flags,
    ...fields.flatMap((field) => ["-e", field]),
  ]).lines.flatMap((line) => {
    const [protocols, ...values] = line.split("\t");
    const [, network, transport] =
      /(?:^|:)(ip|ipv6)(?::ipv6\.\w+)*(?::(\w+)|$)/.exec(protocols.replaceAll(":ah:", ":")) ?? [];
    if (!network) return [];

    // With a source route, tshark gives the last hop as the destination, and not the header's.
    values[1] = values[8] || values[1];
    const addresses = network === "ip" ? values.slice(0, 2) : values.slice(2, 4);
    const ports = { tcp: values.slice(4, 6), udp: values.slice(6, 8) }[transport] ?? [];
    return [[...addresses.map(spell), ...ports]];
  });
}

test("every capture gives the addresses and ports that tshark gives", (context) => {
  needProgram(context, "tshark");
  const names = readdirSync(CAPTURES);
  expect(names.length).toBeGreaterThan(30);

  for (const name of names) {
    const packets = askTshark(join(CAPTURES, name));
    const detect = (key) => widespread(["detect", join(CAPTURES, name), "-w", 1, "--key", key]);
    const expected = (width) =>
      sortedDistinct(
        packets
          .filter((packet) => packet.length >= width)
          .map((packet) => packet.slice(0, width).join("\t")),
      );

    const pairs = detect("src_ip,dst_ip");
    expect({ name, status: pairs.status, lines: pairs.lines.sort() }).toEqual({
      name,
      status: 0,
      lines: expected(2),
    });
    expect(/no addresses/.test(pairs.stderr), name).toBe(packets.length === 0);
    expect({ name, lines: detect("src_ip,dst_ip,src_port,dst_port").lines.sort() }).toEqual({
      name,
      lines: expected(4),
    });
  }
}, 300_000);
