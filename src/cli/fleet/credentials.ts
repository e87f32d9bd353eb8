// `widespread enroll`, `revoke` and `rotate-secret`
import type { Command } from "commander";
import { Client } from "../../coordinator/api/client.js";
import { UsageError } from "../../errors.js";
import { print, say } from "../output/streams.js";
import { type DataFlags, addDataFlag } from "./daemon.js";

interface Flags extends DataFlags {
  readonly private?: boolean;
  readonly reader?: boolean;
  readonly token?: boolean;
}

export function addCredentials(program: Command): void {
  addDataFlag(program.command("enroll"))
    .description("add a monitor to the fleet, and print its join token")
    .argument("<name>", "the monitor's name")
    .option("--private", "leave the fleet's secret out, for a monitor that has its own")
    .option("--reader", "print a read-only key to the API instead")
    .addHelpText(
      "after",
      "\nExamples:\n  widespread enroll web1 > web1.token\n  widespread enroll grafana --reader",
    )
    .action(enroll);

  addDataFlag(program.command("revoke"))
    .description("cut a monitor off at once; its join token never works again")
    .argument("<name>", "the monitor's name")
    .option("--reader", "revoke a read-only key instead")
    .addHelpText("after", "\nExample:\n  widespread revoke web1 && widespread rotate-secret")
    .action(revoke);

  addDataFlag(program.command("rotate-secret"))
    .description("replace the fleet's secret; enrolled monitors get the new one by themselves")
    .option("--token", "replace the administrator's token instead")
    .addHelpText("after", "\nExample:\n  widespread rotate-secret")
    .action(rotateSecret);
}

async function enroll(name: string, flags: Flags): Promise<void> {
  if (flags.reader && flags.private) throw new UsageError("give --private or --reader, not both");
  const client = new Client(flags.data);
  const credential = flags.reader
    ? (await client.call<{ key: string }>("POST", "/keys", { name })).key
    : (await client.call<{ token: string }>("POST", "/monitors", { name, private: flags.private }))
        .token;
  await print([`${credential}\n`]);
}

async function revoke(name: string, { data, reader }: Flags): Promise<void> {
  await new Client(data).call(
    "DELETE",
    `/${reader ? "keys" : "monitors"}/${encodeURIComponent(name)}`,
  );
  say(
    `Revoked ${name}.${reader ? "" : " If it may be in the wrong hands, also run `widespread rotate-secret`."}`,
  );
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
