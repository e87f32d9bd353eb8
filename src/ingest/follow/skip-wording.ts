// Puts the reasons that a monitor counts in its report into words.
import { NOTES, type NoteKind, noteTextForMonitor } from "../notes.js";

/** A monitor of a later release may report a reason that this one does not know. */
export function describeReason(reason: string): string {
  return Object.hasOwn(NOTES, reason) ? noteTextForMonitor(reason as NoteKind) : reason;
}
