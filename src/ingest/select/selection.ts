// The settings that say which records give events, and which fields make up an event.
import { LimitError, UsageError } from "../../errors.js";
import { type Prefix, WHOLE_ADDRESS } from "../../kernel/list.js";
import { KEY_FIELDS_MAX } from "../../limits.js";
import { FIELD_TYPES } from "../fields.js";
import { type Condition, comparisonsIn } from "./condition.js";
import { valueSetOf } from "./values.js";

/** The settings that belong to a source, and so hold for all who read it. */
export interface SourceSettings {
  /** The zone of times that name none. */
  readonly timezone?: string;
  /** Whether 3/4/2025 is in April. */
  readonly dayFirst?: boolean;
  /** The ranges of the operator's own proxies, whose X-Forwarded-For is believed. */
  readonly proxies?: readonly string[];
}

/** It is plain data, so that it can be sent to another thread. */
export interface Selection {
  /** The fields of an event. By default `src_ip`, or the whole line of a list. */
  readonly key?: readonly string[];
  readonly prefix?: Prefix;
  readonly foldCase?: boolean;

  readonly where?: Condition;
  /** Whether only evidence counts: failures after a handshake, and requests that `where` picks. */
  readonly needsEvidence?: boolean;
  /** Whether a timeline is also told of logins, and of each record's address and user. */
  readonly tracksLogins?: boolean;
  /** Records from `since` up to `until` count, in milliseconds since 1970. */
  readonly since?: number;
  readonly until?: number;

  /** The field whose values are the monitors, where one file holds several. */
  readonly monitorBy?: string;
}

export const DEFAULT_KEY = ["src_ip"];

export function checkSelection({
  key = DEFAULT_KEY,
  since = -Infinity,
  until = Infinity,
  proxies = [],
}: Selection & SourceSettings): void {
  if (key.length > KEY_FIELDS_MAX) throw new LimitError(`a key may have ${KEY_FIELDS_MAX} fields`);
  if (key.includes("") || new Set(key).size < key.length) {
    throw new UsageError("a key's fields must each have a name, and stand once");
  }
  if (since >= until) throw new UsageError("--since must be earlier than --until");
  valueSetOf(proxies, FIELD_TYPES.src_ip).close();
}

/** The fields that the user named, the key's first. */
export function fieldsNamedIn({ key = [], where, monitorBy }: Selection): string[] {
  const compared = where ? comparisonsIn(where).map(({ field }) => field) : [];
  return [...new Set([...key, ...compared, ...(monitorBy === undefined ? [] : [monitorBy])])];
}

export function isTimed({ since, until }: Selection): boolean {
  return since !== undefined || until !== undefined;
}

/** A text that monitors compare, to check that they make events in the same way. */
export function definitionOf({
  key = DEFAULT_KEY,
  prefix = WHOLE_ADDRESS,
  foldCase,
}: Selection): string {
  return `${key.join(",")} /${prefix.ipv4} /${prefix.ipv6}${foldCase ? " folded" : ""}`;
}
