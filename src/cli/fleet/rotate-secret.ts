// `widespread rotate-secret` replaces the fleet's secret, or the administrator's token.
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

interface Flags extends DataFlags {
  readonly token?: boolean;
}

export function addRotateSecret(program: Command): void {
  addDataFlag(program.command("rotate-secret"))
    .description("replace the fleet's secret; enrolled monitors get the new one by themselves")
    .option("--token", "replace the administrator's token instead")
    .addHelpText("after", "\nExample:\n  widespread rotate-secret")
    .action(rotateSecret);
}

async function rotateSecret({ data, token }: Flags): Promise<void> {
  if (token) {
    await new Client(data).call("POST", "/token");
    say("The administrator's token has been replaced. The new one is in api.json.");
    return;
  }
  const { epoch } = await new Client(data).call<{ epoch: number }>("POST", "/secret");
  say(`The fleet's secret has been replaced (epoch ${epoch}).`);
}
