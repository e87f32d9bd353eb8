// Recognises a text file's format from a sample of its first lines.
import { InputError, UsageError } from "../errors.js";
import { quote } from "../events/text.js";
import {
  type EvidenceSettings,
  type Format,
  type Reader,
  type Sample,
  linesOf,
  mostly,
} from "./format.js";
import { refang } from "./formats/defanged.js";
import { FORMATS, LINE_FORMATS } from "./formats/index.js";
import { LIST_FORMATS, type ListFormat } from "./formats/list.js";
import { isAddress } from "./guess-fields.js";

export const SAMPLE_BYTES = 2 ** 15;
const SAMPLE_LINES = 100;

/** The share of lines that must be in a log format, since a list of phrases may quote a few. */
const LOG_SHARE_MIN = 0.1;

export const FORMAT_NAMES = [...LIST_FORMATS, ...FORMATS.flatMap((format) => format.names)];

/**
 * Matches a line that looks like a log record: it begins with markup, has an address or a time
 * among other words, or has several `key=value` pairs.
 */
const RECORD = /^[{<]|^\[.*\]|^(?=.*\s).*(\b\d{1,3}(\.\d{1,3}){3}\b|\d\d:\d\d:\d\d)|(\s\w+=\S+){3}/;

export function sampleOf(start: Buffer, wanted: readonly string[]): Sample {
  const all = linesOf(start);
  const blanks = all.findIndex((line) => line.trim() !== "");

  // Trailing tabs are empty cells, so a table reads the lines untrimmed.
  const allLines = all.slice(0, Math.max(0, blanks) + SAMPLE_LINES);
  return { allLines, lines: allLines.map((line) => line.trim()).filter(Boolean), wanted };
}

/**
 * Returns a reader for the sample's format, or a list format. `name` is the user's choice, if any.
 */
export function recognise(
  sample: Sample,
  name: string | undefined,
  settings?: EvidenceSettings,
): Reader | ListFormat {
  if (name !== undefined) checkFormat(name);
  const list = LIST_FORMATS.find((format) => format === name);
  if (list || sample.lines.length === 0) return list ?? "list";

  const named = FORMATS.find(({ names }) => name !== undefined && names.includes(name));
  if (named) return named.open(sample, settings);

  // Check for a feed of addresses first: its comments can look like any format, and its entries
  // like a table with semicolons.
  const entries = sample.lines.filter((line) => !/^[#;]/.test(line));
  const isFeed = mostly(entries, (line) =>
    isAddress(
      refang(line)
        .split(/\s[#;]|#/, 1)[0]
        .trim(),
    ),
  );
  if (isFeed && !sample.wanted.some((field) => field === entries[0] && field !== "src_ip"))
    return "list";

  // Every format has spaces or punctuation, except a table of one column.
  if (sample.wanted.length === 0 && !sample.lines.some((line) => /[\s,;|"{#]/.test(line)))
    return "list";

  const format = FORMATS.find((candidate) => candidate.recognises(sample));
  if (format) return format.open(sample, settings);

  // In a short log, shell prompts or start-up messages may outnumber the records.
  const isLog = mostly(entries, (line) => RECORD.test(line.slice(0, 1000)));
  const minority = commonestFormat(sample, isLog ? 1 : entries.length * LOG_SHARE_MIN);
  if (minority) return minority.open(sample, settings);
  if (!isLog) return "list";

  throw new InputError(
    `it looks like a log, in a format that is not recognised (${quote(entries[0])}); ` +
      "name its --format if it begins with other lines, read it with --pattern, " +
      "or use --format text to make each whole line an event",
  );
}

/** Returns the format that recognises the most single lines, if that is at least `linesMin`. */
function commonestFormat(sample: Sample, linesMin: number): Format | undefined {
  const counts = LINE_FORMATS.map(
    (format) =>
      sample.lines.filter((line) => format.recognises({ ...sample, lines: [line] })).length,
  );
  const most = Math.max(...counts);
  return most > 0 && most >= linesMin ? LINE_FORMATS[counts.indexOf(most)] : undefined;
}

export function checkFormat(name: string): void {
  if (FORMAT_NAMES.includes(name)) return;
  throw new UsageError(`there is no format "${name}"; choose one of ${FORMAT_NAMES.join(", ")}`);
}
