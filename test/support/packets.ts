// Packets with every field at the test's disposal, and routers that have seen them.
import { join } from "node:path";
import { PCAP_HEADER, pcapRecord } from "../../src/lab/packets.js";
import { hex } from "./captures.js";
import { folderWith, widespread } from "./cli.js";

export const T = Date.UTC(2025, 0, 1);

const big16 = (value) => Buffer.of(value >> 8, value & 255);
const v4 = (address) => Buffer.from(address.split(".").map(Number));

/** The Internet's checksum (RFC 1071). */
function checksum(bytes) {
  let sum = 0;
  for (let i = 0; i < bytes.length; i += 2) sum += (bytes[i] << 8) | (bytes[i + 1] ?? 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return sum ^ 0xffff;
}

export function ip4(fields, payload) {
  const { from = "203.0.113.9", to = "198.51.100.2", protocol = 17, ttl = 64, id = 1 } = fields;
  const { tos = 0, fragment = 0x4000, options = Buffer.alloc(0) } = fields;
  const header = Buffer.concat([
    Buffer.of(0x45 + options.length / 4, tos),
    ...[20 + options.length + payload.length, id, fragment].map(big16),
    Buffer.of(ttl, protocol, 0, 0),
    ...[v4(from), v4(to), options],
  ]);
  header.writeUInt16BE(checksum(header), 10);
  return Buffer.concat([header, payload]);
}

export function udp4(fields = {}, data = Buffer.from("a payload that must not be kept")) {
  const { from = "203.0.113.9", to = "198.51.100.2", sport = 4000, dport = 53 } = fields;
  const segment = Buffer.concat([...[sport, dport, 8 + data.length, 0].map(big16), data]);
  const pseudo = Buffer.concat([v4(from), v4(to), big16(17), big16(segment.length), segment]);
  segment.writeUInt16BE(checksum(pseudo) || 0xffff, 6);
  return ip4(fields, segment);
}

export function ping4({ ident, ...fields }) {
  const message = Buffer.concat([hex("0800 0000"), big16(ident), hex("0001 0102030405060708")]);
  message.writeUInt16BE(checksum(message), 2);
  return ip4({ ...fields, protocol: 1 }, message);
}

export function ip6({ from = 1, to = 2, next = 6, ttl = 64, label = "0000000" }, payload) {
  const address = (last) => hex(`20010db8${last.toString(16).padStart(24, "0")}`);
  const start = [hex(`6${label}`), big16(payload.length), Buffer.of(next, ttl)];
  return Buffer.concat([...start, address(from), address(to), payload]);
}

export const records = (...items) =>
  Buffer.concat(
    items.map((item) => (Array.isArray(item) ? pcapRecord(...item) : pcapRecord(item, T))),
  );

/** Each item is a packet, or a packet and its time. */
export const capture = (...items) => Buffer.concat([PCAP_HEADER, records(...items)]);

/** With other traffic before and after, so that the router was watched all the while. */
export const among = (...items) =>
  capture([udp4({ id: 900 }), T - 6000], ...items, [udp4({ id: 901 }), T + 6000]);

/** Digests each router's captures with the built command, and returns a way to ask. */
export function networkOf(topology, captures, ...flags) {
  const cwd = folderWith({ "net.yaml": topology });
  for (const [router, own] of Object.entries(captures)) {
    const paths = [own].flat().map((one) => (typeof one === "string" ? one : fileOf(one)));
    const result = widespread(
      ["trace", "digest", ...paths, "--router", router, "--out", "d", ...flags],
      { cwd },
    );
    if (result.status !== 0) throw new Error(result.stderr);
  }

  const ask = (packet, at, ...more) => {
    const path = typeof packet === "string" ? packet : fileOf(capture(packet));
    const given = ["--topology", "net.yaml", "--digests", "d", "--packet", path, "--at", at];
    return widespread(["trace", "query", ...given, ...more], { cwd });
  };
  const trace = (...question) => JSON.parse(ask(...question, "--output", "json").stdout);
  return { digests: join(cwd, "d"), ask, trace };
}

export const fileOf = (bytes) => join(folderWith({ "a.pcap": bytes }), "a.pcap");
