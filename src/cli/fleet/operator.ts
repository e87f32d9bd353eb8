// Names the person who runs a command, for the record of who has banned or unbanned what.
import { userInfo } from "node:os";

/** Returns the user's name, such as `alice`, or `alice (as root)` under sudo. */
export function operatorName(): string {
  const user = userName();
  const { SUDO_USER: invoker } = process.env;
  return invoker && invoker !== user ? `${invoker} (as ${user})` : user;
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no name.
    return `uid ${process.getuid?.()}`;
  }
}
