// The errors that this package throws on purpose. Callers tell them apart by class and by `code`.

/** The base class of these errors. Its message is written to be shown to the user. */
export class WidespreadError extends Error {
  override name = "WidespreadError";
}

/** A setting is wrong, or two settings contradict each other. */
export class UsageError extends WidespreadError {
  override name = "UsageError";
}

/** A file or an event cannot be read. */
export class InputError extends WidespreadError {
  override name = "InputError";
}

/** The job is larger than one of the documented limits. */
export class LimitError extends WidespreadError {
  override name = "LimitError";
}

/** What is wrong with a message or a serialized filter. */
export type MessageFault =
  /** It is cut short, or its contents make no sense. */
  | "malformed"
  /** It was altered, or made under another key or plan. */
  | "checksum"
  /** It is larger than any message may be, or than its sender declared. */
  | "oversized"
  /** It is in a version of the format that this release does not know. */
  | "version"
  /** It belongs to another round. */
  | "round"
  /** The two sides have different secrets, or define events differently. */
  | "key"
  /** It is valid, but is a repeat, is out of order, or is meant for someone else. */
  | "unexpected";

/** A message, or a serialized filter, cannot be used. */
export class MessageError extends WidespreadError {
  override name = "MessageError";

  constructor(code: MessageFault, message: string);
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- the first form is a released one
  constructor(code: MessageFault, message: string, options?: ErrorOptions);
  constructor(
    readonly code: MessageFault,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Runs `work`. If it throws a WidespreadError, puts `name` (such as a path) before the message. */
export async function withErrorPrefix<T>(name: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof WidespreadError) error.message = `${name}: ${error.message}`;
    throw error;
  }
}

/** The rule, monitor, key or other thing that a request names does not exist. */
export class NotFound extends UsageError {}
/** The name that a request wants to use is taken. */
export class Conflict extends UsageError {}

/** The cluster cannot do this now, but will recover by itself, so the caller may try again. */
export class Unavailable extends WidespreadError {
  override name = "Unavailable";
}
