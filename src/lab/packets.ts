// Builds synthetic UDP packets and pcap files, for the demo and for simulated traces.

export interface Datagram {
  /** IPv4 addresses, as numbers. */
  readonly source: number;
  readonly destination: number;
  readonly port: number;
  /** 32 bits that set it apart from others of its flow. */
  readonly serial: number;
}

export const DATAGRAM_BYTES = 28;

export const addressOf = (text: string): number =>
  Buffer.from(text.split(".").map(Number)).readUInt32BE();

/** An empty UDP packet. */
export function datagram({ source, destination, port, serial }: Datagram): Buffer {
  const packet = Buffer.from(`4500001c000040004011${"0".repeat(28)}00080000`, "hex");
  packet.writeUInt16BE(serial & 0xffff, 4);
  packet.writeUInt32BE(source >>> 0, 12);
  packet.writeUInt32BE(destination >>> 0, 16);
  packet.writeUInt16BE(serial >>> 16, 20);
  packet.writeUInt16BE(port, 22);
  return packet;
}

/** The start of a pcap file of raw IP. */
export const PCAP_HEADER = Buffer.from("d4c3b2a1020004000000000000000000ffff000065000000", "hex");

export function pcapRecord(packet: Buffer, time: number): Buffer {
  const header = Buffer.alloc(16);
  const words = [
    Math.floor(time / 1000),
    Math.floor((time % 1000) * 1000),
    packet.length,
    packet.length,
  ];
  words.forEach((word, i) => header.writeUInt32LE(word, 4 * i));
  return Buffer.concat([header, packet]);
}
