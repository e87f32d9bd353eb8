// Small captures, built byte by byte.

export const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

/** 192.0.2.1:4000 to 198.51.100.2:22, over TCP. */
export const IPV4 = hex("4500 0018 0001 0000 4006 0000 c0000201 c6336402 0fa0 0016");

/** 2001:db8::1 to 2001:db8::2, with these headers after the first. */
export function ipv6(next, rest) {
  const addresses = "20010db8000000000000000000000001 20010db8000000000000000000000002";
  const packet = hex(`6000 0000 0000 ${next} 40 ${addresses} ${rest}`);
  packet.writeUInt16BE(packet.length - 40, 4);
  return packet;
}

export const ethernet = (rest, packet) => Buffer.concat([Buffer.alloc(12), hex(rest), packet]);

function words(isLittle, ...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, i) => bytes[isLittle ? "writeUInt32LE" : "writeUInt32BE"](value, 4 * i));
  return bytes;
}

const halves = (isLittle, first, second) =>
  isLittle ? first + 65536 * second : 65536 * first + second;

/** Every frame is stamped 2023-11-14T22:13:20.5Z. */
export function pcap(frames, { linkType = 1, isLittle = true, isNano = false } = {}) {
  const header = words(
    isLittle,
    isNano ? 0xa1b23c4d : 0xa1b2c3d4,
    halves(isLittle, 2, 4),
    0,
    0,
    65535,
    linkType,
  );
  const records = frames.flatMap((frame) => [
    words(isLittle, 1_700_000_000, isNano ? 5e8 : 5e5, frame.length, frame.length),
    frame,
  ]);
  return Buffer.concat([header, ...records]);
}

/** A section with one interface, whose clock ticks 1,024 times a second from 1,700,000,000. */
export function pcapng(frames, { linkType = 1, isLittle = true } = {}) {
  const block = (type, ...parts) => {
    const body = Buffer.concat(parts, 4 * Math.ceil(Buffer.concat(parts).length / 4));
    return Buffer.concat([
      words(isLittle, type, body.length + 12),
      body,
      words(isLittle, body.length + 12),
    ]);
  };
  const option = (code, length) => words(isLittle, halves(isLittle, code, length));
  const offset = words(isLittle, ...(isLittle ? [1_700_000_000, 0] : [0, 1_700_000_000]));

  return Buffer.concat([
    block(0x0a0d0d0a, words(isLittle, 0x1a2b3c4d, halves(isLittle, 1, 0), 0xffffffff, 0xffffffff)),
    block(
      1,
      words(isLittle, halves(isLittle, linkType, 0), 0),
      option(9, 1),
      hex("8a000000"),
      option(14, 8),
      offset,
    ),
    ...frames.map((frame) =>
      block(6, words(isLittle, 0, 0, 512, frame.length, frame.length), frame),
    ),
  ]);
}
