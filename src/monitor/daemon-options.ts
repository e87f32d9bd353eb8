// The daemon's options, and how the flags and the configuration file of `widespread monitor` give them.
import { UsageError } from "../errors.js";
import type { Rule } from "../fleet/rule.js";
import { STANDARD_INPUT } from "../ingest/chunks.js";
import { checkFormat } from "../ingest/recognise.js";
import { checkZone } from "../ingest/time.js";
import { readConfig, readSmallFile } from "../platform/config-file.js";
import type { Log } from "../platform/log.js";
import type { Secret } from "../protocol/keys.js";
import { monitorConfig, writtenTrace } from "./config.js";
import type { ActionSettings } from "./enforcement/actions/index.js";
import type { FindingChange } from "./rules/local-findings.js";
import { type FileSettings, fileSource } from "./sources/files.js";
import { journalSource } from "./sources/journal/index.js";
import type { Source } from "./sources/source.js";
import { standardInput } from "./sources/standard-input.js";
import { SyslogSource } from "./sources/syslog.js";
import type { TraceSettings } from "./tracing/trace-responder.js";

export interface DaemonOptions {
  /** The join token. By default, it is the one that was stored. */
  readonly token?: string;
  /** The monitor's folder. Without one, nothing outlasts the process. */
  readonly data?: string;
  readonly sources: readonly Source[];
  /** A private monitor has a secret and rules of its own, and takes neither from the coordinator. */
  readonly private?: { readonly secret: Secret; readonly rules: readonly Rule[] };
  readonly actions?: readonly ActionSettings[];
  /** Ranges that this monitor never blocks. */
  readonly allow?: readonly string[];
  /** Whether the coordinator may ask for the log lines that were evidence against an address. */
  readonly sharesEvidence?: boolean;
  /** Tracing needs `data`. */
  readonly trace?: TraceSettings;
  readonly log: Log;
  readonly report: (change: FindingChange) => void;
}

export interface MonitorFlags {
  readonly data: string;
  readonly config?: string;
  readonly token?: string;
  readonly joinFile?: string;
  readonly paths: readonly string[];
  readonly journal?: boolean;
  readonly trace?: boolean;
  /** These two apply to `paths`, and not to the files in the configuration. */
  readonly format?: string;
  readonly timezone?: string;
}

export function daemonOptionsOf(flags: MonitorFlags, log: Log): Omit<DaemonOptions, "report"> {
  const { data, paths, format, joinFile } = flags;
  const config =
    flags.config === undefined ? monitorConfig.parse({}) : readConfig(flags.config, monitorConfig);
  if (format !== undefined) checkFormat(format);
  const settings = { format, timezone: flags.timezone && checkZone(flags.timezone) };

  const files = [...config.files, ...paths.map((path) => ({ path, settings }))].map(sourceOf);
  const journal = config.journal ?? (flags.journal ? { units: [] } : undefined);
  const trace = config.trace ?? (flags.trace ? writtenTrace.parse({}) : undefined);
  const sources = distinct([
    ...files,
    ...(journal ? [journalSource(journal)] : []),
    ...(config.syslog ? [new SyslogSource(config.syslog, log)] : []),
  ]);
  // Standard input can be read only once, so the rules and tracing share its source.
  const captures = distinct(
    trace?.captures?.map((path) => sourceOf({ path, settings: {} })) ?? files,
  ).map((capture) => sources.find(({ name }) => name === capture.name) ?? capture);
  if (sources.length === 0 && !trace?.captures) {
    throw new UsageError(
      "there is nothing to follow; name a log such as /var/log/auth.log, or give --journal",
    );
  }

  return {
    data,
    log,
    sources,
    trace: trace && {
      sources: captures,
      bitsPerPacket: trace.bits_per_packet,
      keepBytes: trace.keep,
      learnsNat: trace.nat,
      keepsSamples: trace.samples && !config.private && sources.length > 0,
    },
    actions: config.actions,
    allow: config.allow,
    sharesEvidence: config.share_evidence,
    token: joinFile === undefined ? flags.token : readSmallFile(joinFile),
    private: config.private && {
      secret: readSmallFile(config.private.secret_file).trim(),
      rules: config.private.rules,
    },
  };
}

function sourceOf(file: FileSettings): Source {
  return file.path === STANDARD_INPUT ? standardInput(file.settings) : fileSource(file);
}

function distinct(sources: readonly Source[]): Source[] {
  return [...new Map(sources.map((source) => [source.name, source])).values()];
}
