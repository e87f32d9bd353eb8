// Generates the demo's logs: background noise, a slow password attack from many addresses, a worm.
// All addresses are from the ranges that are reserved for documentation and for benchmarks.
import { FORGED } from "./network.js";

export const HOSTS = ["web1", "web2", "mail", "vpn", "db", "office"];

export const RULES = `rules:
  - { name: passwords, where: action = failed, threshold: 3, window: 5m, every: 2s, block: 1h }
  - { name: sweeps, key: [src_ip, dst_port], where: action = block, threshold: 3, window: 2m, every: 2s }
  - { name: ${FORGED.rule}, where: dst_port = ${FORGED.port}, threshold: 3, window: 2m, every: 2s }
`;

const USERS = ["root", "admin", "ubuntu", "deploy", "postgres"];
const SCANNED_PORTS = [23, 80, 3389, 5900, 8080];
const WORM = { port: 445, startsAt: 12, doublesIn: 5, hosts: 400 };
const ATTACKERS = 60;

const below = (bound: number): number => Math.floor(Math.random() * bound);
const pick = <T>(items: readonly T[]): T => items[below(items.length)];
const times = (count: number, make: (index: number) => string): string[] =>
  Array.from({ length: count }, (_, i) => make(i));

const stranger = (): string => `198.18.${below(256)}.${1 + below(254)}`;
const failure = (source: string): string =>
  `sshd[1]: Failed password for ${pick(USERS)} from ${source} port ${32_768 + below(28_000)} ssh2`;
const packet = (source: string, port: number): string =>
  `kernel: [UFW BLOCK] IN=eth0 OUT= SRC=${source} DST=10.0.0.1 PROTO=TCP SPT=40000 DPT=${port}`;

/** What one host logs in one second of the story. */
export function linesAt(second: number, host: string): string {
  const attackers = Math.min(ATTACKERS, 4 + second);
  const infected =
    second < WORM.startsAt
      ? 0
      : Math.min(WORM.hosts, Math.floor(2 * 2 ** ((second - WORM.startsAt) / WORM.doublesIn)));
  const noise = second === 0 ? 1500 : 15;

  const messages = [
    ...times(noise, () => failure(stranger())),
    ...times(noise, () => packet(stranger(), 1024 + below(60_000))),
    ...times(2, () => failure(`203.0.113.${1 + below(attackers)}`)),
    ...times(25, (i) =>
      packet(`198.51.100.${1 + i}`, SCANNED_PORTS[i % SCANNED_PORTS.length]),
    ).filter(() => below(3) === 0),
    ...times(infected, (i) => packet(`198.19.${i >> 7}.${1 + (i & 127)}`, WORM.port)).filter(
      () => below(2) === 0,
    ),
  ];
  return messages
    .map((message) => `${new Date().toISOString()} generated-${host} ${message}\n`)
    .join("");
}
