import { gzipSync } from "node:zlib";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { WidespreadError } from "../../src/errors.js";
import { seeded } from "../support/random.js";
import { eventsIn, read } from "../support/read.js";
import { SAMPLES } from "../support/samples.js";

const RECORD = {
  src_ip: "192.0.2.1",
  src_port: "4000",
  dst_ip: "198.51.100.2",
  dst_port: "22",
  proto: "tcp",
};
const SECOND = {
  since: "2023-11-14T22:13:20Z",
  until: "2023-11-14T22:13:21Z",
  timezone: "UTC",
  writtenAt: Date.UTC(2024, 0, 1),
};

describe.each(SAMPLES)("$name", ({ content, format, lacks = [] }) => {
  const fields = Object.keys(RECORD).filter((field) => !lacks.includes(field));
  const flags = { key: fields.join(), ...(lacks.includes("time") ? {} : SECOND) };
  const expected = [fields.map((field) => RECORD[field]).join(" ")];

  test("is recognised, and gives the same event and time as every other format", async () => {
    expect(await read(content)).toMatchObject({ format, events: [RECORD.src_ip] });

    const { events, notes } = await read(content, flags);
    expect(events).toEqual(expected);
    expect(notes.filter((note) => !note.startsWith("title"))).toEqual([]);
  });

  test("reads alike when it is packed, cut anywhere, or saved by Windows", async () => {
    const forms = [content, gzipSync(content)];
    if (typeof content === "string") {
      const text = content.replace(/^\ufeff/, "");
      forms.push(
        text.replace(/\r?\n/g, "\r"),
        iconv.encode(text.replace(/\r?\n/g, "\r\n"), "utf-16le", { addBOM: true }),
        `\ufeff${text}`,
      );
    }
    for (const form of forms) {
      for (const sizes of [[1], [7, 64]])
        expect(await eventsIn(form, { ...flags, sizes })).toEqual(expected);
    }
  });

  test("survives mutation, with a result that does not depend on the chunks", async () => {
    const random = seeded(`${process.env.TEST_SEED} ${format}`);
    const original = Buffer.from(content);
    const odd = [...Buffer.from('\0\n\r\t "\\,:.-[]{}#=|09\xff', "latin1")];

    for (let run = 0; run < Number(process.env.MUTATIONS ?? 40); run++) {
      let bytes = Buffer.concat([
        original,
        typeof content === "string" ? original : Buffer.alloc(0),
      ]);
      for (let edits = 1 + random.below(4); edits > 0; edits--) {
        const [at, to] = [random.below(bytes.length), random.below(bytes.length)];
        if (random.next() < 0.7)
          bytes[at] = random.next() < 0.7 ? random.pick(odd) : random.below(256);
        else bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(to)]);
      }

      const outcome = (sizes) =>
        read(bytes, { ...flags, sizes }).catch((error) => {
          expect(error, bytes.toString("latin1")).toBeInstanceOf(WidespreadError);
          return error.message;
        });
      expect(await outcome([1 + random.below(30)]), bytes.toString("latin1")).toEqual(
        await outcome(),
      );
    }
  });
});
