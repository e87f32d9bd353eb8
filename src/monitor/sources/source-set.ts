// All the sources of one monitor. It starts and stops them, and exchanges them in a reload.
import type { Subscriber } from "../../ingest/follow/feed.js";
import type { Progress } from "../../ingest/follow/progress.js";
import { SharedSource } from "./shared-source.js";
import type { Source } from "./source.js";

/** What a reload needs of a rule. */
export interface SourceUser {
  readonly id: string;
  readonly progress: Progress;
  /** Whether a line that is read again would count twice. */
  readonly countsHits: boolean;
  subscriberTo(source: string): Subscriber;
  catchUp(): Promise<void>;
}

export class SourceSet {
  /** The rules hold this same array, so a reload changes it in place. */
  readonly shared: SharedSource[];

  readonly #started = new Set<Source>();
  #isRunning = false;

  /** `captures` are the sources of tracing. Some of them may also be among `sources`. */
  constructor(
    sources: readonly Source[],
    private readonly captures: readonly Source[],
    private readonly rules: () => readonly SourceUser[],
  ) {
    this.shared = sources.map((source) => new SharedSource(source));
  }

  async start(): Promise<void> {
    this.#isRunning = true;
    for (const source of this.#all()) await this.#startOnce(source);
  }

  /** Ends all reading, so that the positions can be stored for the last time. */
  async stop(): Promise<void> {
    this.#isRunning = false;
    for (const source of this.#all()) source.stop?.();
    await Promise.all(this.shared.map((source) => source.stopPolling()));
  }

  close(): void {
    for (const source of this.shared) source.close();
  }

  /**
   * Reads these sources from now on. Those that have not changed keep their readers. If a new one
   * cannot start, this throws and changes nothing. Returns the names of the sources whose new
   * settings take a restart.
   */
  async replace(sources: readonly Source[]): Promise<string[]> {
    const running = [...this.#all()];
    const wanted = sources.map(
      (fresh) => running.find((one) => identityOf(one) === identityOf(fresh)) ?? fresh,
    );
    const removed = this.shared.filter(({ source }) => !wanted.includes(source));
    const added = wanted.filter((one) => !this.shared.some(({ source }) => source === one));

    // Only taking a resource can fail, so that comes before anything is given up.
    await this.#addOrUndo(added.filter(({ resource }) => resource !== undefined));
    if (removed.length > 0) await Promise.all(this.rules().map((rule) => rule.catchUp()));
    const predecessors = await this.#remove(removed);
    for (const source of added.filter(({ resource }) => resource === undefined))
      await this.#add(source, predecessors);

    wanted.forEach((source, i) => source.update?.(sources[i]));
    return wanted
      .filter((source, i) => settingsOf(source) !== settingsOf(sources[i]))
      .map(({ name }) => name);
  }

  async #addOrUndo(sources: readonly Source[]): Promise<void> {
    try {
      for (const source of sources) await this.#add(source, []);
    } catch (error) {
      await this.#remove(this.shared.filter(({ source }) => sources.includes(source)));
      throw error;
    }
  }

  /** A rule that counts hits goes on from where the replaced sources stopped. Others read back. */
  async #add(source: Source, predecessors: readonly Predecessor[]): Promise<void> {
    const { takeover } = source;
    const positionFor = (id: string): unknown =>
      takeover?.positionFrom(
        predecessors
          .filter(({ kind, rules }) => kind === takeover.kind && rules.includes(id))
          .map(({ position }) => position),
      );

    const shared = new SharedSource(source);
    const rules = this.rules();
    for (const { progress } of rules) progress.isLive = false;
    shared.subscribe(
      rules.map((rule) => ({
        id: rule.id,
        subscriber: rule.subscriberTo(source.name),
        position: rule.countsHits ? positionFor(rule.id) : undefined,
      })),
    );
    this.shared.push(shared);
    if (this.#isRunning) await this.#startOnce(source);
  }

  async #remove(sources: readonly SharedSource[]): Promise<Predecessor[]> {
    for (const shared of sources) this.shared.splice(this.shared.indexOf(shared), 1);
    await Promise.all(sources.map((shared) => shared.stopPolling()));

    return sources.flatMap((shared) => {
      const { source } = shared;
      const positions = shared.positions();
      shared.close();
      if (!this.captures.includes(source) && this.#started.delete(source)) source.stop?.();
      for (const { progress } of this.rules()) progress.forget(source.name);
      return positions.map(({ rules, position }) => ({
        kind: source.takeover?.kind,
        rules,
        position,
      }));
    });
  }

  async #startOnce(source: Source): Promise<void> {
    if (this.#started.has(source)) return;
    this.#started.add(source);
    await source.start?.();
  }

  #all(): Set<Source> {
    return new Set([...this.shared.map(({ source }) => source), ...this.captures]);
  }
}

/** Where some rules had stopped in a source that has been removed. */
interface Predecessor {
  readonly kind: string | undefined;
  readonly rules: readonly string[];
  readonly position: unknown;
}

function settingsOf({ settings }: Source): string {
  return JSON.stringify(settings);
}

/** A text that is equal for a running source and a reloaded one that it can stand for. */
export function identityOf(source: Source): string {
  return source.resource ?? `${source.name} ${settingsOf(source)}`;
}
