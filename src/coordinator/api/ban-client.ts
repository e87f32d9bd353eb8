// Gives the ban commands their `BanAdmin` by calling a coordinator's API.
import type {
  BanAdmin,
  BanView,
  ExemptionView,
  UnbanView,
  WhyView,
} from "../../fleet/ban-views.js";
import type { Client } from "./client.js";

export class ApiBanAdmin implements BanAdmin {
  constructor(private readonly client: Client) {}

  bans(): Promise<BanView[]> {
    return this.client.list("/bans");
  }

  exemptions(): Promise<ExemptionView[]> {
    return this.client.list("/exemptions");
  }

  why(address: string): Promise<WhyView> {
    return this.client.call("GET", `/why?${new URLSearchParams({ address }).toString()}`);
  }

  unban(request: Parameters<BanAdmin["unban"]>[0]): Promise<UnbanView> {
    return this.client.call("POST", "/unbans", request);
  }

  async removeExemption(request: { range: string; by: string }): Promise<void> {
    await this.client.call("DELETE", `/exemptions?${new URLSearchParams(request).toString()}`);
  }
}
