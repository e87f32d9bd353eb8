// `widespread exchange` runs a blind round by passing files, in four steps: `plan`, `encode`,
// `combine` and `lookup`.
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { type Command, Option } from "commander";
import { withErrorPrefix } from "../../errors.js";
import type { EventSet } from "../../events/event-set.js";
import {
  type Agreement,
  type EventDefinition,
  readAgreement,
  writeAgreement,
} from "../../exchange/agreement.js";
import { type Parcel, type ParcelKind, readParcel, writeParcel } from "../../exchange/parcel.js";
import {
  checkSecretOf,
  combineFilters,
  encodeSet,
  lookUp,
  missingFrom,
  slotOf,
} from "../../exchange/steps.js";
import { checkSelection } from "../../ingest/select/selection.js";
import { countOf } from "../../kernel/strings.js";
import { rankHoldings, tallyNames } from "../../kernel/tally.js";
import { EXCHANGE_FILE_BYTES_MAX } from "../../limits.js";
import { deriveKeys } from "../../protocol/keys.js";
import type { PlanOptions } from "../../protocol/plan-options.js";
import { THRESHOLD_FLAG, addGoalFlags } from "../goal-flags.js";
import { EVENTS_HELP, type SizeList, parseSizes, sizesOf } from "../lab/workload-flags.js";
import { OUTPUT_FORMS, type OutputForm, renderFindings } from "../output/findings.js";
import { formatBytes, formatRate, plural } from "../output/numbers.js";
import { makeFolder, print, say, writeFile } from "../output/streams.js";
import { readOneMonitor, readSecret, readWhole } from "./inputs.js";
import {
  type ReadingFlags,
  addEventFlags,
  addRecordFlags,
  inputOptionsOf,
} from "./reading-flags.js";

const EXAMPLES = `
Example, for three organisations that share a secret:
  widespread exchange plan --monitors acme,beta,core -w 2 --events 100k --out plan.json
  widespread exchange encode logs/ --plan plan.json --name acme --secret-file secret   # at each
  widespread exchange combine acme.filter beta.filter core.filter --plan plan.json     # anywhere
  widespread exchange lookup logs/ --plan plan.json --reply acme.reply --secret-file secret`;

const PLAN_FLAG = ["--plan <file>", "the round's plan"] as const;
const SECRET_FLAG = [
  "--secret-file <file>",
  "the monitors' shared secret, unless it is in WIDESPREAD_SECRET",
] as const;
const PATHS = ["<path...>", "this monitor's files and folders"] as const;

interface MonitorFlags extends ReadingFlags {
  readonly plan: string;
  readonly secretFile?: string;
}

export function addExchange(program: Command): void {
  const exchange = program
    .command("exchange")
    .description("run a blind round by passing small files, with no port open")
    .addHelpText("afterAll", EXAMPLES);

  const planning = exchange
    .command("plan")
    .description("make the plan that all sides use, a new one for each round")
    .requiredOption("--monitors <names>", "the monitors' names, separated by commas", (text) =>
      text.split(",").map((name) => name.trim()),
    )
    .requiredOption(...THRESHOLD_FLAG)
    .requiredOption("--events <sizes>", `the most ${EVENTS_HELP}`, parseSizes)
    .option("--out <file>", "where to write it", "plan.json");
  addEventFlags(addGoalFlags(planning)).action(plan);

  const encoding = exchange
    .command("encode")
    .description("turn one monitor's input into its filter")
    .argument(...PATHS)
    .requiredOption(...PLAN_FLAG)
    .requiredOption("--name <monitor>", "this monitor's name in the plan")
    .option(...SECRET_FLAG)
    .option("--out <file>", "where to write it; NAME.filter by default");
  addRecordFlags(encoding).action(encode);

  exchange
    .command("combine")
    .description("turn the filters into a reply for each; it needs no secret and sees no event")
    .argument("<filter...>", "one file from each monitor")
    .requiredOption(...PLAN_FLAG)
    .option("--out <dir>", "where to write each NAME.reply", ".")
    .action(combine);

  const lookingUp = exchange
    .command("lookup")
    .description(
      "print a monitor's widespread events, from its reply and the input that it encoded",
    )
    .argument(...PATHS)
    .requiredOption(...PLAN_FLAG)
    .requiredOption("--reply <file>", "this monitor's reply")
    .option(...SECRET_FLAG)
    .addOption(
      new Option("--output <form>", "how to print them").choices(OUTPUT_FORMS).default("plain"),
    );
  addRecordFlags(lookingUp).action(lookup);
}

function plan(
  flags: PlanOptions & EventDefinition & { monitors: string[]; events: SizeList; out: string },
): void {
  checkSelection(flags);
  const sizes = sizesOf(flags.events, flags.monitors.length);
  const parties = flags.monitors.map((name, i) => ({ name, eventsMax: sizes[i] }));

  const text = writeAgreement(parties, flags, flags, randomBytes(16));
  writeFile(flags.out, text);
  say(
    `Wrote ${flags.out}, with a false-positive bound of ${formatRate(readAgreement(text).plan.fpBound)}. Give it to every side.`,
  );
}

async function encode(
  paths: string[],
  flags: MonitorFlags & { name: string; out?: string },
): Promise<void> {
  const agreement = await openPlan(flags.plan);
  const slot = slotOf(agreement, flags.name);
  const secret = await readSecret(flags.secretFile);
  const { out = `${flags.name}.filter` } = flags;

  const { set } = await readSet(paths, flags, agreement, secret, out);
  const file = writeParcel("filter", agreement, encodeSet(agreement, slot, set, secret));
  writeFile(out, file);
  say(
    `Wrote ${out}: ${plural(countOf(set), "event")} in ${formatBytes(file.length)}. Keep the input as it is until the reply comes.`,
  );
}

async function combine(paths: string[], flags: { plan: string; out: string }): Promise<void> {
  const agreement = await openPlan(flags.plan);
  const filters: Parcel[] = [];
  for (const path of paths) filters.push(await openParcel("filter", agreement, path));

  const replies = combineFilters(agreement, filters);
  makeFolder(flags.out);
  for (const reply of replies) {
    writeFile(
      join(flags.out, `${agreement.parties[reply.slot].name}.reply`),
      writeParcel("reply", agreement, reply),
    );
  }
  warnOfMissing(replies[0], agreement);
  say(`Wrote a NAME.reply for each of ${plural(replies.length, "monitor")} in ${flags.out}.`);
}

async function lookup(
  paths: string[],
  flags: MonitorFlags & { reply: string; output: OutputForm },
): Promise<void> {
  const agreement = await openPlan(flags.plan);
  const reply = await openParcel("reply", agreement, flags.reply);
  const secret = await readSecret(flags.secretFile);
  checkSecretOf(reply, agreement, secret);

  const { set, fields } = await readSet(paths, flags, agreement, secret);
  const holdings = rankHoldings([
    tallyNames([lookUp(agreement, reply, set, secret)], [0], 1, set.key),
  ]);
  warnOfMissing(reply, agreement);

  const {
    parties,
    plan: { threshold, fpBound },
  } = agreement;
  await print(
    renderFindings(flags.output, { holdings, fields, monitors: [parties[reply.slot].name] }),
  );
  say(
    `${plural(countOf(holdings.events), "event")} of this monitor at ${threshold} or more monitors ` +
      `(no misses; any other passes with probability ${formatRate(fpBound)} at most).`,
  );
}

function openPlan(path: string): Promise<Agreement> {
  return withErrorPrefix(path, async () =>
    readAgreement((await readWhole(path, EXCHANGE_FILE_BYTES_MAX)).toString()),
  );
}

function openParcel(kind: ParcelKind, agreement: Agreement, path: string): Promise<Parcel> {
  return withErrorPrefix(path, async () =>
    readParcel(kind, agreement, await readWhole(path, EXCHANGE_FILE_BYTES_MAX)),
  );
}

async function readSet(
  paths: string[],
  flags: ReadingFlags,
  { events, nonce }: Agreement,
  secret: Uint8Array,
  output?: string,
): Promise<{ set: EventSet; fields: readonly string[] }> {
  const options = await inputOptionsOf({ ...flags, ...events });
  return readOneMonitor(paths, options, deriveKeys(secret, nonce).hashKey, output);
}

function warnOfMissing(reply: Parcel, agreement: Agreement): void {
  const missing = missingFrom(reply, agreement);
  if (missing.length > 0) say(`warning: the round is partial, without ${missing.join(", ")}`);
}
