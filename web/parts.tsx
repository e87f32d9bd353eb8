// What the pages share.
import type { ComponentChildren } from "preact";
import { formatCount } from "../src/cli/output/numbers.js";
import { escapeControls } from "../src/events/escapes.js";
import type { Finding, Loaded, Round, Status } from "./api.js";

export interface PageProps {
  readonly rule: Status["rules"][number];
  /** What follows the rule's name in the address. */
  readonly item?: string;
}

export const TONES: Record<Round["outcome"], string> = {
  complete: "good",
  partial: "warn",
  undecided: "bad",
  failed: "bad",
};

export const spellEvent = ({ event }: Finding): string =>
  escapeControls(Object.values(event).join(" "));

export function Time({ at }: { at: string }) {
  const date = new Date(at);
  const isToday = date.toDateString() === new Date().toDateString();
  return (
    <time dateTime={at} title={at}>
      {isToday ? date.toLocaleTimeString() : date.toLocaleString()}
    </time>
  );
}

export function Alarm({ children }: { children: ComponentChildren }) {
  return (
    <p class="alarm" role="alert">
      {children}
    </p>
  );
}

/** Shows the loading and the error state, and otherwise its content. */
export function When<T>({
  loaded,
  children,
}: {
  loaded: Loaded<T>;
  children: (data: T) => ComponentChildren;
}) {
  if (loaded.error !== undefined) return <Alarm>This could not be loaded: {loaded.error}</Alarm>;
  return loaded.data === undefined ? (
    <p class="soft" role="status">
      Loading…
    </p>
  ) : (
    <>{children(loaded.data)}</>
  );
}

export interface Column<T> {
  readonly title: string;
  readonly cell: (row: T) => ComponentChildren;
  /** `number` aligns it to the right, and `wide` hides it on a phone. */
  readonly class?: string;
}

export function Table<T>({ columns, rows }: { columns: readonly Column<T>[]; rows: readonly T[] }) {
  return (
    <div class="card rows">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th class={column.class}>{column.title}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr>
              {columns.map((column) => (
                <td class={column.class}>{column.cell(row)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function Bars({
  bars,
  spell = formatCount,
}: {
  bars: readonly (readonly [label: string, value: number])[];
  spell?: (value: number) => string;
}) {
  const largest = Math.max(1, ...bars.map(([, value]) => value));
  return (
    <div class="bars">
      {bars.map(([label, value]) => (
        <>
          <span>{label}</span>
          <svg aria-hidden="true">
            <rect width={`${(100 * value) / largest}%`} height="100%" rx="2" />
          </svg>
          <span class="number">{spell(value)}</span>
        </>
      ))}
    </div>
  );
}
