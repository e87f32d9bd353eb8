// Lists the addresses of this machine's network interfaces, except loopback.
import { networkInterfaces } from "node:os";

export function ownAddresses(): string[] {
  const all = Object.values(networkInterfaces()).flat();
  return all.flatMap((found) => (found && !found.internal ? found.address : []));
}
