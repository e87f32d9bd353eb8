// Tells a text's format from its content.
import { InputError, UsageError } from "../errors.js";
import { quote } from "../events/text.js";
import { type Format, type Reader, type Sample, linesOf, mostly } from "./format.js";
import { refang } from "./formats/defanged.js";
import { FORMATS, LINE_FORMATS } from "./formats/index.js";
import { LIST_FORMATS, type ListFormat } from "./formats/list.js";
import { isAddress } from "./guess-fields.js";

export const SAMPLE_BYTES = 2 ** 15;
const SAMPLE_LINES = 100;

/** A list of phrases may have a pasted line of a log in it, but not this many. */
const LOG_SHARE_MIN = 0.1;

export const FORMAT_NAMES = [...LIST_FORMATS, ...FORMATS.flatMap((format) => format.names)];

/** Signs that a line is a record: markup, or words around an address, a time or several settings. */
const RECORD = /^[{<]|^\[.*\]|^(?=.*\s).*(\b\d{1,3}(\.\d{1,3}){3}\b|\d\d:\d\d:\d\d)|(\s\w+=\S+){3}/;

export function sampleOf(start: Buffer, wanted: readonly string[]): Sample {
  const all = linesOf(start);
  const blanks = all.findIndex((line) => line.trim() !== "");

  // Trailing tabs are empty cells, so a table reads the lines untrimmed.
  const allLines = all.slice(0, Math.max(0, blanks) + SAMPLE_LINES);
  return { allLines, lines: allLines.map((line) => line.trim()).filter(Boolean), wanted };
}

/** A reader for a text, or the way in which it is to be read as a list. */
export function recognise(sample: Sample, name: string | undefined): Reader | ListFormat {
  if (name !== undefined) checkFormat(name);
  const list = LIST_FORMATS.find((format) => format === name);
  if (list || sample.lines.length === 0) return list ?? "list";

  const named = FORMATS.find(({ names }) => name !== undefined && names.includes(name));
  if (named) return named.open(sample);

  // A feed's comments can look like anything, and its entries like a table with semicolons.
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

  // Every format but a table of one column has spaces or punctuation.
  if (sample.wanted.length === 0 && !sample.lines.some((line) => /[\s,;|"{#]/.test(line)))
    return "list";

  const format = FORMATS.find((candidate) => candidate.recognises(sample));
  if (format) return format.open(sample);

  // A prompt or a program's start-up may outnumber the records of a short log.
  const isLog = mostly(entries, (line) => RECORD.test(line.slice(0, 1000)));
  const minority = commonestFormat(sample, isLog ? 1 : entries.length * LOG_SHARE_MIN);
  if (minority) return minority.open(sample);
  if (!isLog) return "list";

  throw new InputError(
    `it looks like a log, in a format that is not recognised (${quote(entries[0])}); ` +
      "name its --format if it begins with other lines, read it with --pattern, " +
      "or use --format text to make each whole line an event",
  );
}

/** The format that reads the most lines, each taken alone, if it reads enough of them. */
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
