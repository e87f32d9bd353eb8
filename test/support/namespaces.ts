// Hosts in network namespaces of the test's own making. Firewall commands run only inside those.
import { randomUUID } from "node:crypto";
import { expect, onTestFinished } from "vitest";
import { run } from "./cli.js";

export function host() {
  const name = `widespread-${randomUUID().slice(0, 8)}`;
  expect(run("ip", ["netns", "add", name])).toMatchObject({ status: 0 });
  onTestFinished(() => void run("ip", ["netns", "delete", name]));

  const prefix = ["ip", "netns", "exec", name];
  const attempt = (words, input) => run("ip", [...prefix.slice(1), ...words], { input });
  function must(command, input) {
    const result = attempt(typeof command === "string" ? command.split(" ") : command, input);
    expect(result.status, result.stderr.slice(0, 500)).toBe(0);
    return result.stdout;
  }
  must("ip link set lo up");
  return { name, prefix, attempt, must };
}

/** Hosts on one bridge, in 198.51.100.0/24, by the last number of their address. */
export function network(...numbers) {
  const hub = host();
  hub.must("ip link add br0 up type bridge");
  const join = (number) => {
    const own = host();
    hub.must(`ip link add v${number} up master br0 type veth peer name eth0 netns ${own.name}`);
    own.must(`ip address add 198.51.100.${number}/24 dev eth0`);
    own.must("ip link set eth0 up");
    return [number, own];
  };
  return Object.fromEntries(numbers.map(join));
}
