// Keeps a recent packet for each of a rule's findings, so that the finding can be traced back.
import type { EventWindow, Hits } from "../../events/window.js";
import { type MonitorRule, selectionOf } from "../../fleet/rule.js";
import type { Frame } from "../../ingest/capture/frames.js";
import { captureSchema, readFrames } from "../../ingest/capture/records.js";
import { EventSink } from "../../ingest/select/event-sink.js";
import type { Sample } from "../../kernel/packets.js";
import { stringAt, stringsOf } from "../../kernel/strings.js";
import { SAMPLES_MAX } from "../../limits.js";

const RAW_IP = 101;

/** A sink gives events with times and no row numbers, so sample i is given this time plus i. */
const FIRST_SECOND = 1e9;

/** One packet for each finding, by the finding's id. */
export type KeptSamples = ReadonlyMap<string, Sample>;

/** Drops the samples of cleared findings, and takes newer ones from the latest packets. */
export function renewSamples(
  kept: KeptSamples,
  latest: readonly Sample[],
  rule: MonitorRule,
  findings: EventWindow,
): KeptSamples {
  const foundAt = findings.timesOf(
    stringsOf([...kept.keys()].map((id) => Buffer.from(id, "base64url"))),
  );
  const renewed = new Map([...kept].filter((_, i) => !Number.isNaN(foundAt[i])));

  const add = ({ events, indexes, times }: Hits): undefined => {
    const eventFoundAt = findings.timesOf(events);
    indexes.forEach((index, i) => {
      if (Number.isNaN(eventFoundAt[index])) return;

      const id = stringAt(events, index).toString("base64url");
      const sample = latest[Math.round(times[i] / 1000) - FIRST_SECOND];
      const former = renewed.get(id);
      if (former ? sample.time > former.time : renewed.size < SAMPLES_MAX) renewed.set(id, sample);
    });
  };

  // A sample is the start of an IP packet, so the rule makes the same event of it as of the packet.
  const frames = latest.map(({ form }, i): Frame => ({
    bytes: form,
    start: 0,
    end: form.length,
    linkType: RAW_IP,
    time: FIRST_SECOND + i,
  }));
  const moment = (now = Date.now()) => ({ now, since: 0, arrival: NaN });
  const consumer = { selection: selectionOf(rule), destination: { moment, add } };
  readFrames(frames, new EventSink(captureSchema("pcap"), {}, [consumer]));
  return renewed;
}
