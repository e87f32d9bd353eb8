// Reads the errors of system calls, and puts them into words for an operator.

const DESCRIPTIONS: Partial<Record<string, string>> = {
  ENOENT: "there is no such file or folder",
  ENOTDIR: "a file stands where its path needs a folder",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EISDIR: "it is a folder",
  ELOOP: "its symbolic links go in a circle",
  ENOSPC: "the disk is full",
};

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Returns plain words for a common system error, and the error's own message for any other. */
export function describeError(error: unknown): string {
  return (
    DESCRIPTIONS[errorCode(error) ?? ""] ?? (error instanceof Error ? error.message : String(error))
  );
}
