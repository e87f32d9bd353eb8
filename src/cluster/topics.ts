// Names the topics of the logs' entries, and says when an entry may be deleted. A topic is the end
// of a message's subject. Topics are stored, so they must not change.
import { tokenOf } from "./nats.js";

/** The topic for enrollments and revocations. */
export const MEMBER_TOPIC = "member";

export const PRUNE_TOPIC = "prune";

export const settingTopicOf = (name: string): string => `setting.${tokenOf(name)}`;

export const onceTopicOf = (name: string): string => `once.${tokenOf(name)}`;

/** The topic for a rule's findings that remain active. Each round writes all of them again. */
export const activeTopicOf = (lane: string): string => `active.${tokenOf(lane)}`;

/** The topic for a lane's rounds, alerts, newly found or cleared findings, and fences. */
export const historyTopicOf = (lane: string): string => `history.${tokenOf(lane)}`;

export const cursorTopicOf = (bouncer: string): string => `cursor.${tokenOf(bouncer)}`;

/** The topic for the marks which say that the cluster with this id has been mended. */
export const mendedTopicOf = (clusterId: string): string => `mended.${tokenOf(clusterId)}`;

/**
 * History is kept at least this long, so that a node that was cut off can catch up. A node that has
 * missed half of this time rebuilds its replica instead.
 */
export const HISTORY_RETENTION_MS = 2 * 86_400_000;

const kindOf = (topic: string): string => topic.split(".")[0];

/** Whether a topic's entries are never deleted. */
export const isPermanent = (topic: string): boolean =>
  [MEMBER_TOPIC, "once", "id", "mended"].includes(kindOf(topic));

/** Whether a topic belongs to a lane. */
export const isOfLane = (topic: string): boolean => ["active", "history"].includes(kindOf(topic));

/** Whether a topic's entries may be deleted at any time. */
export const isDisposable = (topic: string): boolean => kindOf(topic) === "cursor";

/** Returns the topic whose later entries supersede this topic's, if any does. */
export function successorOf(topic: string): string | undefined {
  if (isPermanent(topic) || kindOf(topic) === "history") return undefined;
  return topic.replace(/^active\./, "history.");
}
