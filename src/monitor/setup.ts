// From a monitor's flags and configuration file to what it runs with.
import { UsageError } from "../errors.js";
import { STANDARD_INPUT } from "../ingest/chunks.js";
import { checkFormat } from "../ingest/recognise.js";
import { checkZone } from "../ingest/time.js";
import { readConfig, readSmallFile } from "../link/config-file.js";
import type { Log } from "../link/log.js";
import type { AgentOptions } from "./agent.js";
import { monitorConfig } from "./config.js";
import { fileSource } from "./sources/files.js";
import { journalSource } from "./sources/journal.js";
import { standardInput } from "./sources/standard-input.js";
import { SyslogSource } from "./sources/syslog.js";

export interface Setup {
  readonly data: string;
  readonly config?: string;
  readonly token?: string;
  readonly joinFile?: string;
  readonly paths: readonly string[];
  readonly journal?: boolean;
  /** These two are about `paths`. */
  readonly format?: string;
  readonly timezone?: string;
}

export function agentOptionsOf(setup: Setup, log: Log): Omit<AgentOptions, "report"> {
  const { data, paths, format, joinFile } = setup;
  const config =
    setup.config === undefined ? monitorConfig.parse({}) : readConfig(setup.config, monitorConfig);
  if (format !== undefined) checkFormat(format);
  const options = { format, timezone: setup.timezone && checkZone(setup.timezone) };

  const files = [...config.files, ...paths.map((path) => ({ path, options }))];
  const journal = config.journal ?? (setup.journal ? { units: [] } : undefined);
  const sources = [
    ...files.map((file) =>
      file.path === STANDARD_INPUT ? standardInput(file.options) : fileSource(file),
    ),
    ...(journal ? [journalSource(journal)] : []),
    ...(config.syslog ? [new SyslogSource(config.syslog, log)] : []),
  ];
  if (sources.length === 0) {
    throw new UsageError(
      "there is nothing to follow; name a log such as /var/log/auth.log, or give --journal",
    );
  }

  return {
    ...{
      data,
      log,
      sources: [...new Map(sources.map((source) => [source.name, source])).values()],
    },
    actions: config.actions,
    allow: config.allow,
    token: joinFile === undefined ? setup.token : readSmallFile(joinFile),
    private: config.private && {
      secret: readSmallFile(config.private.secret_file).trim(),
      rules: config.private.rules,
    },
  };
}
