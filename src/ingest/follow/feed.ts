// Where the records of a followed source go: to any number of subscribers, from one parse.
import type { Frames } from "../capture/frames.js";
import type { Schema, Sink } from "../format.js";
import { noteOf } from "../notes.js";
import type { ReadSettings } from "../read-file.js";
import type { Outcome } from "../report.js";
import { type Consumer, EventSink } from "../select/event-sink.js";
import type { Moment, Timeline } from "../select/time-window.js";

export type Counts = Pick<Outcome, "records" | "events" | "notes"> &
  Partial<Pick<Outcome, "known" | "format">> & {
    /** When the records were written, if that was not just now. */
    readonly writtenAt?: number;
  };

/** One rule's interest in a source. */
export interface Subscriber extends Consumer {
  readonly destination: Timeline;
  /** Takes the account of each batch of records. */
  readonly count: (counts: Counts) => void;
}

export interface Feed {
  readonly settings: ReadSettings;
  /** The subscribers may change between two batches, so a reader asks for them each time. */
  readonly subscribers: () => readonly Subscriber[];
  /** The time before which nobody wants records: the start of the longest window. */
  readonly since: () => number;
  /** If it is given, it gets the frames of captures, and nothing else is read. */
  readonly takeFrames?: (frames: Frames, heldBytes: number) => void;
}

/** Something about a source that an operator should know. */
export interface Problem {
  readonly text: string;
  /** Whether records are being lost to it. */
  readonly isLoss: boolean;
}

/** The same feed, for a source that has its own say on when its records count. */
export function withMoment(feed: Feed, adjust: (moment: Moment) => Moment): Feed {
  const adjusted = (subscriber: Subscriber): Subscriber => {
    const { destination } = subscriber;
    const moment = (): Moment => adjust(destination.moment());
    const count = (counts: Counts): void =>
      subscriber.count({ writtenAt: moment().arrival, ...counts });
    return { ...subscriber, count, destination: { ...destination, moment } };
  };
  return { ...feed, subscribers: () => feed.subscribers().map(adjusted) };
}

/** Lets `read` give records to all subscribers, and then gives each its account of them. */
export function fanOut(feed: Feed, schema: Schema, read: (sink: Sink) => void): void {
  const subscribers = feed.subscribers();
  const writtenAt = subscribers.at(0)?.destination.moment().arrival;

  // A sink fixes the year of dates that lack one when it is made, so each batch gets a new sink.
  const sink = new EventSink(schema, feed.settings, subscribers, writtenAt);
  read(sink);
  sink
    .outcomes()
    .forEach((outcome, i) => subscribers[i].count({ ...outcome, format: schema.format }));
}

/** Counts a line that no subscriber has seen, because it was never finished. */
export function countUnfinishedLine(feed: Feed, example: Uint8Array | string): void {
  const counts = { records: 1, events: 0, notes: [noteOf("malformed", 0, example)] };
  for (const subscriber of feed.subscribers()) subscriber.count(counts);
}
