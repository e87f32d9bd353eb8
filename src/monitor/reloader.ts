// Puts a monitor's changed configuration into force while it runs, and remembers what has gone wrong.
import { Mutex } from "../platform/mutex.js";
import { describeError } from "../platform/system-errors.js";
import type { DaemonOptions } from "./daemon-options.js";
import { type SourceSet, identityOf } from "./sources/source-set.js";

export type FreshOptions = Omit<DaemonOptions, "report">;

/** The options that take effect without a restart, beside the sources. */
export type LiveOptions = Pick<DaemonOptions, "actions" | "allow" | "sharesEvidence">;

export class Reloader {
  readonly #lock = new Mutex();
  #isStopped = false;
  #failure: string | undefined;
  #waitingForRestart: string | undefined;

  /** `first` are the options that the monitor was started with. */
  constructor(
    private readonly first: DaemonOptions,
    private readonly sources: SourceSet,
    private readonly apply: (options: LiveOptions) => Promise<void>,
  ) {}

  problems(): string[] {
    return [this.#failure ?? [], this.#waitingForRestart ?? []].flat();
  }

  /** If `read` throws, or a new source cannot start, the old settings stay. */
  reload(read: () => FreshOptions): Promise<void> {
    return this.#lock.runExclusive(async () => {
      if (this.#isStopped) return;

      let fresh: FreshOptions;
      let unchanged: string[];
      try {
        fresh = read();
        unchanged = await this.sources.replace(fresh.sources);
      } catch (error) {
        // A report to the coordinator ends at a double quote, after which a log line may follow.
        const why = describeError(error).replaceAll('"', "`");
        const failure = `the reload failed, and the old settings stay: ${why}`;
        // A new problem is logged with the monitor's health, but a repeated one is not.
        if (failure === this.#failure) this.first.log.error({}, failure);
        this.#failure = failure;
        return;
      }

      const { actions, allow, sharesEvidence } = fresh;
      await this.apply({ actions, allow, sharesEvidence });
      unchanged.push(...changedFixedSettings(this.first, fresh));
      this.#failure = undefined;
      this.#waitingForRestart =
        unchanged.length > 0
          ? `the new settings of ${unchanged.join(", ")} take a restart`
          : undefined;
      this.first.log.info({ sources: fresh.sources.map(({ name }) => name) }, "reloaded");
    });
  }

  /** Waits for a reload that is running, and makes later ones do nothing. */
  stop(): Promise<void> {
    this.#isStopped = true;
    return this.#lock.runExclusive(() => Promise.resolve());
  }
}

function changedFixedSettings(first: FreshOptions, fresh: FreshOptions): string[] {
  const [before, after] = [first, fresh].map(({ trace, private: own }) => ({
    trace: JSON.stringify(trace && { ...trace, sources: trace.sources.map(identityOf) }),
    private: JSON.stringify(own),
  }));
  return (["trace", "private"] as const).filter((name) => before[name] !== after[name]);
}
