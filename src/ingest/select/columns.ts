// Finds where a file keeps a field that a user has named, and how its values are compared.
import { foldCase } from "../../events/text.js";
import { type CommonField, FIELD_TYPES, type FieldType, TEXT, isCommon } from "../fields.js";
import type { Schema } from "../format.js";
import { normalizeName } from "../guess-fields.js";
import { DATE_AND_TIME, dateAndTimeAt } from "../readers/delimited.js";

export interface Column extends FieldType {
  /** The field's name as the user wrote it. */
  readonly name: string;
  /** The file's own fields that can fill it, the preferred first. */
  readonly sources: readonly string[];
  /** Whether the file is known to have it. */
  readonly isKnown: boolean;
  /** The common field that it stands for, if any. */
  readonly meaning: CommonField | undefined;
  /** Whether its values are compared without regard to case. */
  readonly isFolded: boolean;
}

const columnsOfSchemas = new WeakMap<Schema, Map<string, Column>>();

/** A monitor asks again for every batch and every rule, so the answers are kept with the schema. */
export function columnOf(name: string, schema: Schema, foldsCase: boolean): Column {
  const columns = columnsOfSchemas.get(schema) ?? new Map<string, Column>();
  const key = `${Number(foldsCase)}${name}`;
  const column = columns.get(key) ?? findColumn(name, schema, foldsCase);
  columnsOfSchemas.set(schema, columns.set(key, column));
  return column;
}

function findColumn(name: string, schema: Schema, foldsCase: boolean): Column {
  const alike = schema.fields.filter((field) => field.toLowerCase() === name.toLowerCase());
  const own =
    alike.length > 0
      ? alike
      : schema.fields.filter((field) => normalizeName(field) === normalizeName(name));

  const { sources, meaning } = isCommon(name)
    ? commonSources(name, own, schema)
    : ownSources(name, own, schema);
  const type: FieldType = meaning ? FIELD_TYPES[meaning] : TEXT;
  const isKnown = own.length > 0 || sources.some((source) => hasField(schema, source));

  const { prepare = (text: string) => text } = type;
  const isFolded = foldsCase && type.kind === "any" && meaning !== "time";
  return {
    ...type,
    name,
    sources,
    meaning,
    isKnown,
    isFolded,
    prepare: isFolded ? (text) => foldCase(prepare(text)) : type.prepare,
  };
}

function commonSources(
  name: CommonField,
  own: string[],
  { common }: Schema,
): Pick<Column, "sources" | "meaning"> {
  return { sources: [...new Set([...(common[name] ?? []), name, ...own])], meaning: name };
}

/** `id.orig_h` is compared as `src_ip` is, so that a key gives the same events under either name. */
function ownSources(
  name: string,
  own: string[],
  { common }: Schema,
): Pick<Column, "sources" | "meaning"> {
  const sources = [...new Set([name, ...own])];
  const meaning = (Object.keys(FIELD_TYPES) as CommonField[]).find((field) => {
    const type: FieldType = FIELD_TYPES[field];
    return (
      type.isInherited &&
      sources.some((source) => source === field || common[field]?.includes(source))
    );
  });
  return { sources, meaning };
}

/** The common fields that a file is known to have, each with its own name there. */
export function commonFieldsOf(schema: Schema): [CommonField, string][] {
  return (Object.keys(FIELD_TYPES) as CommonField[]).flatMap((name) => {
    const { sources, isKnown } = columnOf(name, schema, false);
    const present = sources.filter((source) => hasField(schema, source));
    return isKnown ? [[name, present[0]] as [CommonField, string]] : [];
  });
}

function hasField({ fields }: Schema, name: string): boolean {
  return name === DATE_AND_TIME ? dateAndTimeAt(fields) >= 0 : fields.includes(name);
}
