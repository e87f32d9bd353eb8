import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { formsOf } from "../../../src/kernel/packets.js";
import { PAGE_PACKETS_MAX, PAGE_TRANSFORMS_MAX } from "../../../src/limits.js";
import { Dga } from "../../../src/traceback/core/dga.js";
import { packPage, readPage, unpackPage, writePage } from "../../../src/traceback/core/page.js";
import { describeForm, translationsOf, tunnelsOf } from "../../../src/traceback/core/transforms.js";
import { hex } from "../../support/captures.js";
import { T, ip4, ip6, ping4, udp4 } from "../../support/packets.js";
import { seeded } from "../../support/random.js";

const formOf = (packet) => formsOf(packet).forms[0];
const TCP = hex("0fa0 0016 00000001 00000002 5010 ffff 1234 0000");

function digest(items, settings = {}) {
  const random = seeded("keys");
  const pages = [];
  const dga = new Dga(
    { bitsPerPacket: 24, pageMs: 10_000, natPackets: 1024, ...settings },
    { newKey: () => random.bytes(16), closed: (page) => pages.push(page) },
  );
  const timed = items.map((item) => (Array.isArray(item) ? item : [item, T]));
  let end = 0;
  dga.add({
    bytes: Buffer.concat(timed.map(([packet]) => packet)),
    bounds: Uint32Array.from(timed.flatMap(([packet]) => [end, (end += packet.length)])),
    times: Float64Array.from(timed, ([, time]) => time),
  });
  dga.flush();
  dga.close();
  return pages;
}

describe("a form", () => {
  test("of IPv4 is the header without what routers change, and eight bytes", () => {
    const fields = {
      ttl: fc.nat(255),
      tos: fc.nat(255),
      id: fc.nat(65_535),
      protocol: fc.constantFrom(1, 6, 50),
    };
    fc.assert(
      fc.property(
        fc.record(fields),
        fc.nat(10),
        fc.uint8Array({ maxLength: 30 }),
        (given, words, payload) => {
          const expected = Buffer.concat([ip4({ ...given, ttl: 0, tos: 0 }, payload)], 28).fill(
            0,
            10,
            12,
          );
          const packet = ip4({ ...given, options: Buffer.alloc(4 * words, 1) }, payload);
          expect(formOf(Buffer.concat([packet, hex("deadbeef")]))).toEqual(expected);
        },
      ),
    );
  });

  test("of a first fragment is that of the whole packet, and of a later one is not", () => {
    const payload = seeded(1).bytes(1400);
    const whole = formOf(ip4({ fragment: 0 }, payload));
    for (const length of [8, 48, 552])
      expect(formOf(ip4({ fragment: 0x2000 }, payload.subarray(0, length)))).toEqual(whole);
    expect(formOf(ip4({ fragment: 69 }, payload))).not.toEqual(whole);
  });

  test("of IPv6 leaves out the class, the label, the hop limit and extension headers", () => {
    const plain = formOf(ip6({}, TCP));
    const final = "20010db8000000000000000000000002";
    const other = "20010db8000000000000000000000009";
    const behind = (fields, headers) => formOf(ip6(fields, Buffer.concat([hex(headers), TCP])));
    expect(formOf(ip6({ ttl: 3, label: "b812345" }, TCP))).toEqual(plain);
    expect(behind({ next: 0 }, "0600 0502 0000 0100")).toEqual(plain);
    expect(behind({ next: 43, to: 9 }, `0604 0401 01000000 ${final} ${other}`)).toEqual(plain);
    expect(behind({ next: 43, to: 9 }, `0602 0201 00000000 ${final}`)).toEqual(plain);
    expect(formOf(ip6({}, Buffer.from(TCP).fill(9, 11, 12)))).not.toEqual(plain);
    expect(describeForm(plain)).toBe("[2001:db8::1]:4000 > [2001:db8::2]:22 tcp");
  });

  test("is never made of less than it needs, whatever the bytes", () => {
    const inner = ip6({ next: 0 }, Buffer.concat([hex("0600 0502 0000 0100"), TCP]));
    const packet = ip4(
      { protocol: 47 },
      Buffer.concat([hex("b000 86dd 00000000 00000001 00000002"), inner]),
    );
    const { forms } = formsOf(packet);
    expect(forms).toHaveLength(2);
    for (let length = 0; length < packet.length; length++) {
      const cut = formsOf(packet.subarray(0, length));
      expect(cut.forms).toEqual(forms.slice(0, cut.forms.length));
      expect(cut.isCut).toBe(cut.forms.length < 2);
    }
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.nat(packet.length - 1), fc.nat(255))), (changes) => {
        const changed = Buffer.from(packet);
        for (const [at, byte] of changes) changed[at] = byte;
        const [page] = digest([changed]);
        expect(formsOf(changed).forms.every((form) => page.filter.has(form))).toBe(true);
      }),
    );
  });
});

describe("pages", () => {
  test("turn by time, each with its own key, and join up unless the capture was off", () => {
    const times = [0, 9000, 10_000, 45_000, 1e6, 2000].map((ms) => T + ms);
    const pages = digest(times.map((time, id) => [udp4({ id }), time]));
    expect(
      pages.map(({ watched, digests }) => [watched.from - T, watched.to - T, digests]),
    ).toEqual([
      [0, 9000, 2],
      [9000, 10_000, 1],
      [10_000, 45_000, 1],
      [1e6, 1e6, 1],
      [2000, 2000, 1],
    ]);
    expect(new Set(pages.map(({ filter }) => String(filter.shape.key))).size).toBe(5);
  });

  test("turn by fill, lose no packet there, and take five bits for each at their leanest", () => {
    const count = PAGE_PACKETS_MAX + 50_000;
    const one = udp4({}, Buffer.alloc(0));
    const bytes = Buffer.alloc(28 * count, one);
    for (let i = 0; i < count; i++) bytes.writeUInt32BE(i, 28 * i + 12);
    const pages = [];
    const dga = new Dga(
      { bitsPerPacket: 5, pageMs: 10_000, natPackets: 1024 },
      { newKey: () => seeded(pages.length).bytes(16), closed: (page) => pages.push(page) },
    );
    const bounds = new Uint32Array(2 * count).map((_, i) => 28 * ((i + 1) >> 1));
    dga.add({ bytes, bounds, times: new Float64Array(count).fill(T) });
    dga.flush();
    dga.close();

    expect(pages.map(({ digests }) => digests)).toEqual([PAGE_PACKETS_MAX, 50_000]);
    expect((8 * Buffer.concat(pages.map(writePage)).length) / count).toBeCloseTo(5, 2);
    for (let i = PAGE_PACKETS_MAX - 100; i < PAGE_PACKETS_MAX + 100; i++) {
      const { filter } = pages[Number(i >= PAGE_PACKETS_MAX)];
      expect(filter.has(formOf(bytes.subarray(28 * i, 28 * i + 28)))).toBe(true);
    }
  });

  test("turn when the table is full, and a packet seen coming and going counts once", () => {
    const flows = Array.from({ length: PAGE_TRANSFORMS_MAX + 10 }, (_, id) => id);
    const translated = digest(
      flows.flatMap((id) => [
        udp4({ id, sport: id }),
        udp4({ id, sport: id, from: "192.0.2.1", ttl: 63 }),
      ]),
    );
    expect(translated.map(({ transforms }) => transforms.length / 88).reduce((a, b) => a + b)).toBe(
      flows.length,
    );
    expect(translated).toHaveLength(2);

    const [page] = digest(
      flows.slice(0, 99).flatMap((id) => [udp4({ id }), udp4({ id, ttl: 63 })]),
    );
    expect([page.digests, page.transforms.length]).toEqual([99, 0]);
  });

  test("are packed only where that helps, keep no payload, and show any damage", () => {
    const packets = Array.from({ length: 5000 }, (_, id) => udp4({ id }));
    const [lean, roomy] = [5, 64].map((bitsPerPacket) =>
      writePage(digest(packets, { bitsPerPacket })[0]),
    );
    expect(packPage(lean)).toHaveLength(lean.length + 1);
    expect(packPage(roomy).length).toBeLessThan(0.6 * roomy.length);
    for (const bytes of [lean, roomy])
      expect(writePage(readPage(unpackPage(packPage(bytes))))).toEqual(bytes);
    expect(roomy.includes("payload")).toBe(false);

    const small = writePage(digest([udp4(), udp4({ ttl: 63, sport: 1 })])[0]);
    for (let at = 0; at < small.length; at++) {
      expect(() => readPage(Buffer.from(small).fill(small[at] ^ 4, at, at + 1))).toThrow(
        /damaged|no page|format/,
      );
      expect(() => readPage(small.subarray(0, at))).toThrow(/cut short/);
    }
  });
});

describe("a NAT", () => {
  const inside = { from: "10.0.0.2", sport: 4000, ident: 7 };
  const outside = { from: "192.0.2.1", sport: 61_000, ident: 999, ttl: 63 };
  const others = (packet, { transforms }) =>
    translationsOf(formOf(packet), transforms).map(({ form }) => form);

  test("is learned once for a flow, and gives each packet's other form, checksum and all", () => {
    fc.assert(
      fc.property(
        fc.uint8Array({ minLength: 8, maxLength: 20 }),
        fc.boolean(),
        (data, isReversed) => {
          const pair = [udp4(inside), udp4(outside)];
          const [page] = digest(isReversed ? pair.reverse() : pair);
          const [before, after] = [inside, outside].map((side) => udp4({ ...side, id: 5 }, data));
          expect(others(after, page)).toContainEqual(formOf(before));
          expect(others(before, page)).toContainEqual(formOf(after));
        },
      ),
    );
  });

  test("is learned for ICMP, for a forwarded port, and for IPv6", () => {
    for (const [before, after] of [
      [ping4(inside), ping4(outside)],
      [udp4(inside), udp4({ ...outside, to: "10.0.0.7" })],
      [udp4(), udp4({ to: "10.0.0.7", dport: 5353, ttl: 63 })],
      [ip6({}, TCP), ip6({ from: 7, to: 8, ttl: 63 }, TCP)],
    ]) {
      expect(others(after, digest([before, after])[0])).toContainEqual(formOf(before));
    }
  });

  test("is not imagined in a flood of forged sources, nor between packets far apart", () => {
    const flood = Array.from({ length: 200 }, (_, i) => ({ from: `203.0.113.${i}` }));
    const [page] = digest(flood.flatMap((one) => [udp4(one), udp4({ ...one, ttl: 63 })]));
    expect(page.transforms).toHaveLength(0);
    expect(digest([udp4(inside), [udp4(outside), T + 5000]])[0].transforms).toHaveLength(0);
  });
});

test.each([
  ["IP-in-IP", 4, "", udp4()],
  ["6in4", 41, "", ip6({}, TCP)],
  ["GRE", 47, "2000 0800 0000002a", udp4()],
  ["GRE", 47, `0000 6558 ${"00".repeat(12)} 8100 0005 86dd`, ip6({}, TCP)],
  ["VXLAN", 17, `c000 12b5 0000 0000 08000000 00002a00 ${"00".repeat(12)} 0800`, udp4()],
])("a packet in a %s tunnel is digested, and the tunnel noted", (kind, protocol, header, inner) => {
  const outer = ip4(
    { from: "192.0.2.1", to: "192.0.2.2", protocol },
    Buffer.concat([hex(header), inner]),
  );
  const [{ filter, transforms }] = digest([outer]);
  expect([outer, inner].map((packet) => filter.has(formOf(packet)))).toEqual([true, true]);
  expect(tunnelsOf(formOf(inner), transforms)).toEqual([`${kind} tunnel 192.0.2.1 > 192.0.2.2`]);
});
