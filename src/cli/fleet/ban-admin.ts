// Finds the daemon that `bans`, `unban`, `exemptions` and `why` talk to, from its data folder.
import { ApiBanAdmin } from "../../coordinator/api/ban-client.js";
import { Client } from "../../coordinator/api/client.js";
import type { BanAdmin } from "../../fleet/ban-views.js";

export function openBanAdmin(data: string): BanAdmin {
  return new ApiBanAdmin(new Client(data));
}
