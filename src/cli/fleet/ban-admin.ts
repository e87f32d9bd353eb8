// Finds the daemon that `status`, `bans`, `unban`, `exemptions` and `why` talk to, from its folder.
import { accessSync, constants, existsSync } from "node:fs";
import { connect } from "node:net";
import { once } from "node:events";
import { join } from "node:path";
import { readAddress } from "../../coordinator/api/address-file.js";
import { ApiBanAdmin } from "../../coordinator/api/ban-client.js";
import { Client } from "../../coordinator/api/client.js";
import { WidespreadError } from "../../errors.js";
import type { BanAdmin } from "../../fleet/ban-views.js";
import type { MonitorClient } from "../../monitor/control/local-commands.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { say } from "../output/streams.js";

const STOPPED =
  "The monitor is not running, so this is from its store, and a change takes effect when it starts. " +
  "`nft delete table inet widespread` lifts the bans that it has left in nftables.";

export async function openBanAdmin(data: string): Promise<BanAdmin> {
  return (await monitorIn(data)) ?? new ApiBanAdmin(new Client(data));
}

/**
 * The monitor of a folder, or undefined if the folder is a coordinator's. Both daemons have the
 * same folder by default, and then the coordinator is meant for as long as it runs.
 */
export async function monitorIn(data: string): Promise<MonitorClient | undefined> {
  try {
    accessSync(data, constants.X_OK);
  } catch (error) {
    if (errorCode(error) !== "EACCES") return undefined;
    const remedy = "run this as the daemon's user, or as root";
    throw new WidespreadError(`cannot open ${data}: ${describeError(error)}; ${remedy}`, {
      cause: error,
    });
  }
  if (!existsSync(join(data, "monitor.db")) || (await hasRunningCoordinator(data)))
    return undefined;

  const { MonitorClient } = await import("../../monitor/control/local-commands.js");
  return new MonitorClient(data, () => say(STOPPED));
}

async function hasRunningCoordinator(data: string): Promise<boolean> {
  const address = readAddress(data);
  if (!address) return false;

  const { hostname, port } = new URL(address.url);
  const socket = connect(Number(port) || 80, hostname.replace(/^\[|\]$/g, ""));
  try {
    await once(socket, "connect");
    return true;
  } catch {
    say("The coordinator of this folder is not running, so this is about its monitor alone.");
    return false;
  } finally {
    socket.destroy();
  }
}
