// Generates the demo's packet captures: background traffic on every router, and probes with a
// forged source address.
import { randomInt } from "node:crypto";
import { addressOf, datagram, pcapRecord } from "../packets.js";

export const ROUTERS = ["edge1", "edge2", "core", "gateway"];

/** The hosts that capture packets, beside keeping logs. */
export const SENSORS = ["web1", "web2", "mail"];

export const TOPOLOGY = `links:
  - [edge1, core]
  - [edge2, core]
  - [core, gateway]
${SENSORS.map((sensor) => `  - [gateway, ${sensor}]`).join("\n")}
regions:
  border: [edge1, edge2, core]
  campus: [gateway, ${SENSORS.join(", ")}]
`;

export const FORGED = { rule: "probes", source: "198.51.100.250", port: 161, ingress: "edge2" };

const BACKGROUND_PACKETS = 20;

/** What each router and sensor captures in one second. */
export function capturesAt(time: number): Map<string, Buffer> {
  const records = new Map([...ROUTERS, ...SENSORS].map((name) => [name, [] as Buffer[]]));
  const send = (source: number, port: number, edge: string, sensor: number): void => {
    const destination = addressOf("10.0.0.1") + sensor;
    const record = pcapRecord(
      datagram({ source, destination, port, serial: randomInt(2 ** 32) }),
      time,
    );
    for (const name of [edge, "core", "gateway", SENSORS[sensor]]) records.get(name)?.push(record);
  };

  SENSORS.forEach((_, sensor) => {
    for (let i = 0; i < BACKGROUND_PACKETS; i++)
      send(addressOf("198.18.0.0") + randomInt(2 ** 17), 443, ROUTERS[i % 2], sensor);
    send(addressOf(FORGED.source), FORGED.port, FORGED.ingress, sensor);
  });
  return new Map([...records].map(([name, own]) => [name, Buffer.concat(own)]));
}
