// `widespread detect --config` runs one rule of a coordinator's file over old logs, and prints whom
// it would have banned. This file is not in the bundle of plain `detect`, which must start fast.
import { statSync } from "node:fs";
import type { Command } from "commander";
import { readCoordinatorConfig } from "../../coordinator/config.js";
import { findSources } from "../../detect/find-sources.js";
import { checkFields } from "../../detect/read-sources.js";
import { UsageError } from "../../errors.js";
import { listNames, quote } from "../../events/text.js";
import type { Rule } from "../../fleet/rule.js";
import { ProgressBar } from "../output/progress.js";
import {
  describeTrial,
  describeTrialSkips,
  describeTrialWarnings,
  renderTrial,
  trialStatsText,
} from "../output/rule-trial.js";
import { print, say, writeFile } from "../output/streams.js";
import { checkUndamaged, describeWarnings } from "../output/warnings.js";
import { type DetectFlags, addDetect, checkStatsFile, formOf } from "./detect.js";
import { inputOptionsOf } from "./reading-flags.js";

/** The flags that would contradict the file, each with the setting that stands in its place. */
const SETTINGS_BY_FLAG = {
  threshold: "threshold",
  key: "key",
  prefix: "prefix",
  foldCase: "fold_case",
  where: "where",
  minHits: "min_hits",
  window: "window",
  every: "every",
  exclude: "allow",
  exact: "exact",
  scheme: "scheme",
  fp: "fp",
  bitsPerEvent: "bits_per_event",
  budget: "budget",
  trips: "trips",
};

export function addDetectWithRules(program: Command): void {
  addDetect(program, tryRule);
}

async function tryRule(paths: string[], file: string, flags: DetectFlags): Promise<void> {
  refuseContradictions(flags, file);
  const { rules, allow } = readCoordinatorConfig(file);
  const rule = chooseRule(rules, flags.rule, file);

  const { RuleTrial } = await import("../../lab/trial/rule-trial.js");
  const trial = new RuleTrial(rule, allow, await inputOptionsOf(flags));
  const sources = findSources(paths);
  if (flags.stats !== undefined)
    checkStatsFile(flags.stats, (path) => sources.includes(path) || isSameFile(path, file));

  const bar = new ProgressBar(!flags.quiet);
  const onProgress = bar.track("reading");
  const total = sources.monitors.reduce((sum, { bytes }) => sum + bytes, 0);
  let done = 0;
  const reports = await trial
    .read(sources.monitors, (bytes) => onProgress?.((done += bytes), total))
    .finally(() => bar.clear());
  checkFields(reports, { ...trial.reading, since: 0 });
  describeWarnings(reports, sources.hidden).forEach(say);

  const result = trial.run();
  if (flags.stats !== undefined) writeFile(flags.stats, trialStatsText(rule, result));
  try {
    await print(renderTrial(formOf(flags), rule, result));
    if (!flags.quiet) [...describeTrial(rule, result), ...describeTrialSkips(reports)].forEach(say);
    describeTrialWarnings(result).forEach(say);
  } finally {
    checkUndamaged(reports);
  }
}

function refuseContradictions(flags: DetectFlags, file: string): void {
  for (const [name, setting] of Object.entries(SETTINGS_BY_FLAG)) {
    if (!(name in flags)) continue;
    const flag = name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    throw new UsageError(`--${flag} does not go with --config; set \`${setting}\` in ${file}`);
  }
}

function chooseRule(rules: readonly Rule[], name: string | undefined, file: string): Rule {
  if (name === undefined && rules.length === 1) return rules[0];
  const rule = rules.find((one) => one.name === name);
  if (rule) return rule;

  const fault = name === undefined ? "has several rules" : `has no rule named ${quote(name)}`;
  const names = rules.map((one) => one.name);
  throw new UsageError(
    `${file} ${fault}; choose one with --rule from ${listNames(names, names.length)}`,
  );
}

function isSameFile(...paths: [string, string]): boolean {
  const [a, b] = paths.map((path) => statSync(path, { throwIfNoEntry: false }));
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}
