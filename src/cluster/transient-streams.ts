// Creates the streams that hold no lasting state: the work queues, the claims of jobs, and the
// health check's test writes. If NATS loses one, any node makes it anew.
import { setTimeout as pause } from "node:timers/promises";
import { DiscardPolicy, RetentionPolicy } from "@nats-io/jetstream";
import { type KV, Kvm } from "@nats-io/kv";
import { HEALTH_STREAM } from "./health-check.js";
import type { Nats } from "./nats.js";
import { WORK_STREAM } from "./work-queue.js";

const CLAIMS = "claims";

/**
 * How long a claim is kept. A day is ample, as all nodes propose a period at about the same time.
 */
const CLAIM_TTL_MS = 86_400_000;

const CHECK_MS = 1000;

/** For each stream, the function that creates it if it is missing, and returns whether it was. */
const STREAMS: Record<string, (nats: Nats) => Promise<boolean>> = {
  [WORK_STREAM]: (nats) => nats.ensureStream(WORK_STREAM, { retention: RetentionPolicy.Workqueue }),
  [HEALTH_STREAM]: (nats) =>
    nats.ensureStream(HEALTH_STREAM, { max_msgs: 1, discard: DiscardPolicy.Old }),
  [CLAIMS]: ensureClaims,
};

/** Creates the streams that are missing, and returns the bucket of job claims. */
export async function openTransientStreams(nats: Nats): Promise<KV> {
  for (const ensure of Object.values(STREAMS)) await ensure(nats);
  return new Kvm(nats.client).open(nats.streamName(CLAIMS), { allow_direct: false });
}

/** Makes lost streams anew until the signal aborts. While one is missing, the node is not ready. */
export async function keepTransientStreams(nats: Nats, signal: AbortSignal): Promise<void> {
  const keep = async (kind: string): Promise<void> => {
    const task = `open the stream "${kind}"`;
    try {
      if (await STREAMS[kind](nats))
        nats.log.warn({}, `NATS had lost the stream "${kind}", so it was made anew`);
      nats.failures.resolve(task);
    } catch (error) {
      if (!signal.aborted) nats.failures.reportProblem(task, error);
    }
  };

  while (await pause(CHECK_MS, true, { signal }).catch(() => false))
    await Promise.all(Object.keys(STREAMS).map(keep));
}

async function ensureClaims(nats: Nats): Promise<boolean> {
  const bucket = nats.streamName(CLAIMS);
  if (await nats.hasStream(`KV_${bucket}`)) return false;

  await nats.createWithinLimits(CLAIMS, ({ replicas, maxBytes }) =>
    new Kvm(nats.client).create(bucket, {
      history: 1,
      ttl: CLAIM_TTL_MS,
      replicas,
      max_bytes: maxBytes,
    }),
  );
  return true;
}
