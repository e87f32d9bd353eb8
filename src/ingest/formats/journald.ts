// Reads the output of `journalctl -o json`. Its messages are parsed in the same way as syslog's.
import { composeText } from "../../events/text.js";
import { decodeMixed } from "../encoding.js";
import { type Format, mostly } from "../format.js";
import type { LineParser } from "../readers/entries.js";
import { parseObject, valuesIn } from "../readers/json-lines.js";
import { isForged, isSessionEnd } from "./journal-writer.js";
import { messageSchema, readMessage } from "./messages/index.js";
import { withLogins } from "./messages/logins.js";
import { messageReader } from "./messages/reader.js";

/** A field is a string; or its bytes, if it is not UTF-8; or an array, if it was given twice. */
function textOf(value: unknown): string | undefined {
  if (typeof value === "string") return value.toWellFormed();
  if (!Array.isArray(value)) return undefined;

  const isBytes = value.every((byte) => typeof byte === "number");
  return isBytes ? composeText(decodeMixed(Buffer.from(value))) : textOf(value.find(isFlat));
}

const isFlat = (value: unknown): boolean => !Array.isArray(value) || !value.some(Array.isArray);

const parse: LineParser = (line) => {
  const record = parseObject(line);
  if (!record) return "malformed";

  // The message is null if it is too long, unless journalctl was given --all.
  const message = textOf(record.MESSAGE);
  if (message === undefined) return "noMessage";

  const program = textOf(record.SYSLOG_IDENTIFIER ?? record._COMM);
  const entry = readMessage(program ?? "", message.trim());
  if (typeof entry === "string") return entry;

  const { fields } = entry;
  for (const [name, value] of Object.entries(record)) fields[name] ??= textOf(value);
  Object.assign(fields, { program, host: fields._HOSTNAME, logged: fields.__REALTIME_TIMESTAMP });
  if (entry.step?.isFinal === false) entry.step.pid = fields._PID ?? fields.SYSLOG_PID;
  return entry;
};

const parseVerified: LineParser = (line) => {
  const entry = parse(line);
  if (typeof entry === "string" || !isForged(entry)) return entry;
  if (!isSessionEnd(entry)) return "forged";
  return { fields: { ...entry.fields, action: "leave" }, evidence: "none", isBenign: true };
};

/** An entry as a line of syslog. Its time keeps two equal messages apart. */
function asSyslogLine(line: string): string {
  const record = parseObject(line.trim()) ?? {};
  const time = new Date(Number(textOf(record.__REALTIME_TIMESTAMP)) / 1000);
  const program = textOf(record.SYSLOG_IDENTIFIER ?? record._COMM) ?? "";
  const pid = textOf(record._PID ?? record.SYSLOG_PID);
  const words = [
    Number.isNaN(time.getTime()) ? undefined : time.toISOString(),
    textOf(record._HOSTNAME),
    pid ? `${program}[${pid}]:` : `${program}:`,
    textOf(record.MESSAGE)?.trim(),
  ];
  return words.filter(Boolean).join(" ");
}

export const journald: Format = {
  names: ["journald"],
  recognises: ({ lines }) => mostly(lines, /^\{.*"__(CURSOR|REALTIME_TIMESTAMP)"/),
  open(sample, settings = {}) {
    const schema = messageSchema("journald", sample.lines.map(parse));
    return messageReader(
      { ...schema, fields: [...schema.fields, ...valuesIn(sample).keys()] },
      withLogins(settings.verifyWriter === false ? parse : parseVerified),
      settings,
      asSyslogLine,
    );
  },
};
