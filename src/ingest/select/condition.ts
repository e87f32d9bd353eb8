// The language of --where.
//
//   condition  = all { "or" all }
//   all        = single { "and" single }
//   single     = "not" single | "(" condition ")" | comparison
//   comparison = field operator value | field ["not"] "in" values
import { LimitError, UsageError } from "../../errors.js";
import { CONDITION_DEPTH_MAX } from "../../limits.js";

export type Operator = "in" | "not in" | "<" | "<=" | ">" | ">=" | "~" | "!~";

export interface Comparison {
  readonly field: string;
  readonly operator: Operator;
  readonly values: readonly string[];
}

export type Condition =
  | Comparison
  | { readonly not: Condition }
  | { readonly any: readonly Condition[] }
  | { readonly all: readonly Condition[] };

const TOKEN =
  /\s*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|(&&|\|\||[=!<>]=|!~|[=<>~!(),[\]{}])|([^\s"'=!<>~(),[\]{}&|]+))/y;
const SYNONYMS: Partial<Record<string, string>> = {
  "&&": "and",
  "||": "or",
  "!": "not",
  "==": "=",
};
const CLOSERS: Partial<Record<string, string>> = { "(": ")", "[": "]", "{": "}" };

interface Token {
  readonly text: string;
  /** What it means to the grammar: nothing if it was in quotes. */
  readonly word?: string;
  readonly isValue: boolean;
}

export function parseCondition(text: string): Condition {
  const parser = new Parser(text);
  const condition = parser.condition(0);
  parser.end();
  return condition;
}

export function comparisonsIn(condition: Condition): Comparison[] {
  if ("field" in condition) return [condition];
  if ("not" in condition) return comparisonsIn(condition.not);
  return ("any" in condition ? condition.any : condition.all).flatMap(comparisonsIn);
}

class Parser {
  readonly #tokens: Token[] = [];
  #at = 0;

  constructor(private readonly text: string) {
    const { length } = text.trimEnd();
    for (let at = 0; at < length; at = TOKEN.lastIndex) {
      TOKEN.lastIndex = at;
      const match: (string | undefined)[] | null = TOKEN.exec(text);
      if (!match) throw this.#expected("a field or a value", text.slice(at).trim());

      const [, double, single, sign, bare] = match;
      const plain = sign ?? bare;
      this.#tokens.push({
        text: plain ?? single ?? double?.replace(/\\(["\\])/g, "$1") ?? "",
        word: sign ? (SYNONYMS[sign] ?? sign) : bare?.toLowerCase(),
        isValue: sign === undefined,
      });
    }
  }

  condition(depth: number): Condition {
    const all = (): Condition => ({ all: this.#list("and", () => this.#single(depth)) });
    return { any: this.#list("or", all) };
  }

  end(): void {
    if (this.#at < this.#tokens.length) throw this.#expected("`and` or `or`");
  }

  #single(depth: number): Condition {
    if (depth > CONDITION_DEPTH_MAX)
      throw new LimitError(`a condition may nest ${CONDITION_DEPTH_MAX} deep`);
    if (this.#accept("not")) return { not: this.#single(depth + 1) };
    if (!this.#accept("(")) return this.#comparison();

    const inner = this.condition(depth + 1);
    if (!this.#accept(")")) throw this.#expected("`)`");
    return inner;
  }

  #comparison(): Comparison {
    const field = this.#value("a field");
    const isNegated = this.#accept("not");
    if (this.#accept("in"))
      return { field, operator: isNegated ? "not in" : "in", values: this.#values() };

    const sign = isNegated
      ? undefined
      : (["=", "!=", "<", "<=", ">", ">=", "~", "!~"] as const).find((word) => this.#accept(word));
    if (!sign) throw this.#expected("one of = != < <= > >= ~ !~ in");

    const operator = sign === "=" ? "in" : sign === "!=" ? "not in" : sign;
    return { field, operator, values: [this.#value("a value")] };
  }

  #values(): string[] {
    const opener = Object.keys(CLOSERS).find((word) => this.#accept(word));
    const values = this.#list(",", () => this.#value("a value"));
    if (opener && !this.#accept(CLOSERS[opener]))
      throw this.#expected(`\`${CLOSERS[opener] ?? ""}\``);
    return values;
  }

  #list<T>(between: string, item: () => T): T[] {
    const items = [item()];
    while (this.#accept(between)) items.push(item());
    return items;
  }

  #value(what: string): string {
    if (!this.#tokens.at(this.#at)?.isValue) throw this.#expected(what);
    return this.#tokens[this.#at++].text;
  }

  #accept(word: string | undefined): boolean {
    const isNext = this.#at < this.#tokens.length && this.#tokens[this.#at].word === word;
    if (isNext) this.#at++;
    return isNext;
  }

  #expected(what: string, found = this.#tokens.at(this.#at)?.text): UsageError {
    return new UsageError(
      `in the condition "${this.text}", ${what} is due ${found === undefined ? "at the end" : `at "${found}"`}; ` +
        'write one such as "dst_port in (22, 23) and src_ip not in 10.0.0.0/8"',
    );
  }
}
