// Shows a progress bar during long work.
import type CliProgress from "cli-progress";
import type { OnProgress } from "../../detect/work-cursor.js";
import { requireFromPackage } from "../../platform/package-files.js";

/** Work that ends sooner than this shows no bar. */
const PATIENCE_MS = 700;

/** A bar on standard error, if that is a terminal and the work takes a while. */
export class ProgressBar {
  readonly #startedAt = performance.now();
  #bar: CliProgress.SingleBar | undefined;

  constructor(private readonly isWanted: boolean) {}

  /** A function that moves the bar for one phase of the work. */
  track(phase: string): OnProgress | undefined {
    if (!this.isWanted || !process.stderr.isTTY) return undefined;

    return (done, total) => {
      if (total === 0 || performance.now() - this.#startedAt < PATIENCE_MS) return;
      this.#bar ??= start(phase, total);
      this.#bar.update(Math.min(done, total));
    };
  }

  clear(): void {
    this.#bar?.stop();
    this.#bar = undefined;
  }
}

function start(phase: string, total: number): CliProgress.SingleBar {
  // Not `import()`: the thread is busy, and would not get round to it.
  const { SingleBar, Presets } = requireFromPackage("cli-progress") as typeof CliProgress;
  const format = `${phase} {bar} {percentage}%`;

  // With `linewrap` it leaves the terminal's settings alone, so Ctrl-C has nothing to undo.
  const bar = new SingleBar(
    { format, clearOnComplete: true, linewrap: true },
    Presets.shades_classic,
  );
  bar.start(total, 0);
  return bar;
}
