// Finds what is probably mistyped in a rule. These are only warnings, since a log of the operator's
// own may have any field and any value.
import { FIELD_TYPES, USUAL_VALUES, isCommon } from "../ingest/fields.js";
import { usualMeaning } from "../ingest/guess-fields.js";
import { type Comparison, comparisonsIn } from "../ingest/select/condition.js";
import { fieldsNamedIn } from "../ingest/select/selection.js";
import { likelyName } from "../platform/nearest-name.js";
import { type MonitorRule, selectionOf } from "./rule.js";

/** The common fields, and those of syslog, access logs and lists that rules often name. */
const USUAL_FIELDS = [...Object.keys(FIELD_TYPES), "host", "program", "status", "method", "line"];

export function warningsAbout(rule: MonitorRule): string[] {
  const selection = selectionOf(rule);
  const comparisons = selection.where ? comparisonsIn(selection.where) : [];
  const warnings = [
    ...fieldsNamedIn(selection).flatMap(checkField),
    ...comparisons.flatMap(checkValues),
  ];
  return [...new Set(warnings)].map((warning) => `rule ${rule.name}: ${warning}`);
}

function checkField(field: string): string[] {
  // Some formats have a name of their own that is near a common one, as Suricata has `dest_ip`.
  const isKnown =
    isCommon(field) || USUAL_FIELDS.includes(field.toLowerCase()) || usualMeaning(field);
  const meant = isKnown ? undefined : likelyName(field, USUAL_FIELDS);
  return meant === undefined ? [] : [`${field} is not a usual field; did you mean ${meant}?`];
}

function checkValues({ field, operator, values }: Comparison): string[] {
  if (field !== "action" && field !== "proto") return [];
  if (operator !== "in" && operator !== "not in") return [];

  const { names, others } = USUAL_VALUES[field];
  return values.flatMap((written) => {
    const value = FIELD_TYPES[field].prepare(written);
    if (names.includes(value) || others.test(value)) return [];

    const meant = likelyName(value, names);
    const hint = meant === undefined ? "" : `; did you mean ${meant}?`;
    return `${written} is not a known value of ${field}, which can be ${names.join(", ")}${hint}`;
  });
}
