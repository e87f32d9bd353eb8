// Makes a monitor the data generation agent (DGA) of its router: it follows packet captures, and
// keeps pages of their digests on disk.
import { WidespreadError } from "../../errors.js";
import type { Frames } from "../../ingest/capture/frames.js";
import type { Feed, Problem } from "../../ingest/follow/feed.js";
import type { Sample } from "../../kernel/packets.js";
import { DEFAULT_PAGE_MS, NAT_PACKETS } from "../../traceback/core/dga.js";
import type { Listing } from "../../traceback/core/messages.js";
import type { Period } from "../../traceback/core/page.js";
import type { Ring } from "../../traceback/page-folder.js";
import { Recorder } from "../../traceback/recorder.js";
import type { Source, SourceReader } from "../sources/source.js";

/** libpcap holds packets back for up to a second. */
const CAPTURE_DELAY_MS = 2000;

/** A pipe whose packets are older than this replays an old capture, so its silence proves nothing. */
const STALE_MS = 60_000;

export interface CaptureSettings {
  readonly sources: readonly Source[];
  readonly bitsPerPacket: number;
  readonly learnsNat: boolean;
  readonly keepsSamples: boolean;
}

export class CaptureDigester {
  readonly #recorder: Recorder;
  readonly #readings: SourceReader[];
  readonly #closing = new AbortController();
  #poll: Promise<void> | undefined;
  /** How old the latest packet was when it came. It is undefined until a capture has begun. */
  #delayMs: number | undefined;
  #beganAt: number | undefined;
  #isMidRecord = false;
  #diskFailure: string | undefined;
  /** Captures that have not changed since this time have been digested before. */
  readonly #since: number;

  constructor(
    private readonly router: string,
    private readonly ring: Ring,
    private readonly settings: CaptureSettings,
  ) {
    const { sources, bitsPerPacket, learnsNat, keepsSamples } = settings;
    const isOneCapture = sources.length === 1 && sources[0].isLive;
    const natPackets = learnsNat ? NAT_PACKETS[isOneCapture ? "oneCapture" : "several"] : 0;
    this.#recorder = new Recorder(
      router,
      { put: (...page) => this.#store(...page) },
      { bitsPerPacket, pageMs: DEFAULT_PAGE_MS, natPackets, keepsSamples },
    );

    // Files that have changed since the last page are read again from the top: repeats do no harm.
    const held = ring.folder.list(router, { from: 0, to: 0 }).held;
    this.#since = Math.min(Date.now(), held?.to ?? 0) - DEFAULT_PAGE_MS;
    const feed: Feed = {
      settings: {},
      subscribers: () => [],
      since: () => this.#since,
      takeFrames: (frames, heldBytes) => this.#take(frames, heldBytes),
    };
    this.#readings = sources.map((source) => source.open(feed, undefined));
  }

  /** Reads what is new, or joins the poll that is doing so. */
  poll(): Promise<void> {
    return (this.#poll ??= this.#pollOnce().finally(() => (this.#poll = undefined)));
  }

  /** Lists the pages of a period. The open page is stored first, since it may hold the packet. */
  async list(period: Period): Promise<Listing> {
    await this.#poll;
    await this.poll();
    if (!this.#closing.signal.aborted) this.#recorder.dga.flush();

    const doubt = this.#sourceProblems().some(({ isLoss }) => isLoss)
      ? "it has lost packets or pages; see its log"
      : undefined;
    return { ...this.ring.folder.list(this.router, period), doubt, isLive: this.#isListening() };
  }

  samples(): Sample[] {
    return this.#closing.signal.aborted ? [] : this.#recorder.dga.samples();
  }

  problems(): string[] {
    return this.#sourceProblems().map(({ text }) => text);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#poll?.catch(() => undefined);
    for (const reading of this.#readings) reading.close();
    this.#recorder.dga.flush();
    this.#recorder.dga.close();
  }

  #take(frames: Frames, heldBytes: number): void {
    if (this.#closing.signal.aborted) return;
    this.#beganAt ??= Date.now();
    this.#isMidRecord = heldBytes > 0;
    const { count, times } = frames;
    this.#delayMs = count > 0 ? Date.now() - 1000 * times[count - 1] : (this.#delayMs ?? 0);
    this.#recorder.take(frames);
  }

  async #pollOnce(): Promise<void> {
    const { signal } = this.#closing;
    for (const reading of this.#readings) if (!signal.aborted) await reading.poll?.(signal);

    // The next packet may be as late as the last one was.
    const until = Date.now() - CAPTURE_DELAY_MS - Math.max(0, this.#delayMs ?? 0);
    const hasBegun = until >= (this.#beganAt ?? Infinity);
    if (!signal.aborted && hasBegun && this.#isListening()) this.#recorder.dga.watch(until);
  }

  /** Whether silence shows that no packet has passed. A file may just have lost its writer. */
  #isListening(): boolean {
    return (
      !this.#isMidRecord &&
      Math.abs(this.#delayMs ?? Infinity) < STALE_MS &&
      this.settings.sources.some(({ isLive }) => isLive) &&
      this.#readings.every(
        (reading) => reading.lag() === 0 && reading.problems(this.#since).length === 0,
      )
    );
  }

  #store(router: string, id: string, bytes: Buffer): void {
    try {
      this.ring.put(router, id, bytes);
      this.#diskFailure = undefined;
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      this.#diskFailure = error.message;
    }
  }

  #sourceProblems(): Problem[] {
    const { cut, noTime } = this.#recorder.tally;
    // tcpdump says nothing until its first packet.
    const hasPolled =
      !this.settings.sources.some(({ isLive }) => isLive) &&
      this.#readings.every((reading) => reading.lag() === 0);
    const texts = [
      hasPolled &&
        this.#delayMs === undefined &&
        "traceback: none of the sources is a capture so far",
      cut > 0 &&
        "traceback: packets are cut too short, or of an unknown link type; use tcpdump -s 192",
      noTime > 0 && "traceback: packets with no time are skipped",
    ];
    return [
      ...this.#readings.flatMap((reading) => reading.problems(this.#since)),
      ...(this.#diskFailure ? [{ text: this.#diskFailure, isLoss: true }] : []),
      ...texts.flatMap((text) => (text ? { text, isLoss: false } : [])),
    ];
  }
}
