// The tasks that a `WorkerPool` can run, and the messages between the main thread and a worker.
// Every thread runs the same function, which claims pieces of the work until none is left.
import { InputError, LimitError, UsageError } from "../errors.js";
import { readTask } from "./read-task.js";
import { roundTask } from "./round-task.js";
import type { WorkCursor } from "./work-cursor.js";

const TASKS = { read: readTask, round: roundTask };

export type TaskName = keyof typeof TASKS;
export type InputOf<Name extends TaskName> = Parameters<(typeof TASKS)[Name]>[0];
export type OutputOf<Name extends TaskName> = Awaited<ReturnType<(typeof TASKS)[Name]>>;

/** What the main thread sends to a worker. */
export interface TaskRequest {
  readonly name: TaskName;
  readonly input: InputOf<TaskName>;
  readonly cursor: SharedArrayBuffer;
}

/** An error loses its class between threads, so the class's index in this list is sent with it. */
const ERROR_CLASSES = [InputError, LimitError, UsageError];

/** What a worker sends back. */
export type TaskReply = { output: unknown } | { error: Error; classIndex: number };

export async function runTask<Name extends TaskName>(
  name: Name,
  input: InputOf<Name>,
  cursor: WorkCursor,
): Promise<OutputOf<Name>> {
  const task = TASKS[name] as (input: InputOf<Name>, cursor: WorkCursor) => Promise<OutputOf<Name>>;
  try {
    return await task(input, cursor);
  } catch (error) {
    cursor.cancel();
    throw error;
  }
}

export function errorReply(error: Error): TaskReply {
  return { error, classIndex: ERROR_CLASSES.findIndex((Class) => error instanceof Class) };
}

export function outputOf(reply: TaskReply): unknown {
  if ("output" in reply) return reply.output;

  const { error, classIndex } = reply;
  if (classIndex < 0) throw error;
  throw new ERROR_CLASSES[classIndex](error.message, { cause: error });
}
