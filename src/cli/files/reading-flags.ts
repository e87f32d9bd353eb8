// The flags that say how files become events, which several commands share.
import type { Command } from "commander";
import type { InputOptions } from "../../detect/read-task.js";
import { UsageError } from "../../errors.js";
import { canonicalText } from "../../events/text.js";
import { checkEncoding } from "../../ingest/encoding.js";
import { readExclusions } from "../../ingest/exclusions.js";
import { openPattern } from "../../ingest/formats/pattern.js";
import { checkFormat } from "../../ingest/recognise.js";
import { parseCondition } from "../../ingest/select/condition.js";
import { checkSelection } from "../../ingest/select/selection.js";
import { checkZone, readGivenTime } from "../../ingest/time.js";
import type { Prefix } from "../../kernel/list.js";
import { checkWhole } from "../../platform/argument-checks.js";
import { parseNumber, parsePrefix } from "../flags.js";

export interface ReadingFlags {
  readonly key?: readonly string[];
  readonly prefix?: Prefix;
  readonly foldCase?: boolean;
  readonly monitorBy?: string;
  readonly where?: string[];
  readonly since?: string;
  readonly until?: string;
  readonly minHits?: number;
  readonly exclude?: string[];
  readonly format?: string;
  readonly pattern?: string;
  readonly encoding?: string;
  readonly timezone?: string;
  readonly dayFirst?: boolean;
  readonly trustProxy?: string[];
  readonly verifyWriter?: boolean;
}

const each = (text: string, earlier: string[] = []): string[] => [...earlier, text];
const eachOfList = (text: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...text.split(",").map(canonicalText),
];

export function addReadingFlags(command: Command): Command {
  return addRecordFlags(
    addEventFlags(command).option(
      "--monitor-by <field>",
      "each value of this field is a monitor, in place of each file",
    ),
  );
}

export function addEventFlags(command: Command): Command {
  return command
    .optionsGroup("What an event is:")
    .option(
      "--key <fields>",
      "such as src_ip,dst_port; src_ip, or a list's line, by default",
      eachOfList,
    )
    .option(
      "--prefix <bits>",
      "widen addresses to networks: 24, or 24,48 for IPv6 too",
      parsePrefix,
    )
    .option("--fold-case", "compare text without its case");
}

export function addRecordFlags(command: Command): Command {
  return command
    .optionsGroup("Which records count:")
    .option("--where <condition>", 'such as "dst_port in (22, 23) and action = block"', each)
    .option("--since <time>", "from this time on, such as 2025-03-04 or 24h")
    .option("--until <time>", "before this time")
    .option(
      "--min-hits <n>",
      "how often an event must come at a monitor to count there",
      parseNumber,
    )
    .option("--exclude <file>", "an allow-list of addresses, ranges and other values", each)

    .optionsGroup("How files are read (recognised from their content by default):")
    .option("--format <name>", "such as syslog, access, zeek, csv, json, list or text")
    .option("--pattern <regex>", "read lines with this expression; named groups are fields")
    .option("--encoding <name>", "the code page of text that is not Unicode")
    .option("--timezone <zone>", "the zone of times that name none; this machine's by default")
    .option("--day-first", "read 3/4/2025 as the third of April")
    .option("--trust-proxy <ranges>", "believe X-Forwarded-For from these addresses", eachOfList)
    .option("--no-verify-writer", "believe journal entries, whoever wrote them");
}

export async function inputOptionsOf(flags: ReadingFlags): Promise<InputOptions> {
  const { prefix, foldCase, monitorBy, minHits, format, pattern, encoding, dayFirst } = flags;
  if (format !== undefined) checkFormat(format);
  if (encoding !== undefined) checkEncoding(encoding);
  if (minHits !== undefined) checkWhole("--min-hits", minHits, 1, 2 ** 31 - 1);
  if (format === "text" && prefix)
    throw new UsageError("--prefix needs addresses, and --format text reads none");
  if (format !== undefined && pattern !== undefined)
    throw new UsageError("give --format or --pattern, not both");

  const timezone = flags.timezone === undefined ? undefined : checkZone(flags.timezone);
  const clock = { zone: timezone, isDayFirst: dayFirst, latest: Date.now() };
  const [since, until] = [flags.since, flags.until].map((text) =>
    text === undefined ? undefined : readGivenTime(text, clock),
  );

  // With one group in a pattern, there is no doubt what an event is.
  const groups = pattern === undefined ? [] : openPattern(pattern).fields;
  const lists = await Promise.all(
    (flags.exclude ?? []).map((path) => readExclusions(path, encoding)),
  );

  const options = {
    ...{
      prefix,
      foldCase,
      monitorBy,
      minHits,
      format,
      pattern,
      encoding,
      dayFirst,
      timezone,
      since,
      until,
    },
    key: flags.key ?? (groups.length === 1 ? groups : undefined),
    where: flags.where && { all: flags.where.map(parseCondition) },
    exclusions: flags.exclude && lists.flat(),
    proxies: flags.trustProxy,
    verifyWriter: flags.verifyWriter,
  };
  checkSelection(options);
  return options;
}
