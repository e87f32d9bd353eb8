// A real sshd and real clients, on hosts in network namespaces. The server's accounts and its
// /dev/log exist only in a mount namespace of its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, chmodSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { folderWith, run } from "./cli.js";
import { eventually } from "./fleet.js";

export const SSHD = "/usr/sbin/sshd";

const START = `set -e
for file in passwd shadow group; do mount --bind $file /etc/$file; done
mkdir dev
mount -t tmpfs none dev
for device in null zero urandom; do touch dev/$device; mount --bind /dev/$device dev/$device; done
ln -s "$PWD/log.sock" dev/log
mount --rbind dev /dev
mount -t tmpfs -o mode=755 none /run
mkdir /run/sshd
exec ${SSHD} -D -f "$PWD/config" -h "$PWD/key"`;

/** Starts a server with one account. It logs to the file `log`, as through a syslog daemon. */
export async function startSshd(host, { user, password }, log) {
  const hash = run("openssl", ["passwd", "-6", "-stdin"], { input: password }).lines[0];
  const cwd = folderWith({
    passwd: `root:x:0:0::/:/bin/false\nsshd:x:100:100::/run/sshd:/bin/false\n${user}:x:1000:100::/:/bin/sh\n`,
    shadow: `${user}:${hash}:::::::\n`,
    group: "root:x:0:\nusers:x:100:\n",
    config: "UsePAM no\nPidFile none\nAddressFamily inet\nMaxAuthTries 20\n",
  });
  const path = (name) => join(cwd, name);
  expect(run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", path("key")]).status).toBe(0);
  // From version 9.8 on, the server would itself turn away a client that has failed.
  if (run(SSHD, ["-G", "-f", path("config")]).stdout.includes("persourcepenalties"))
    appendFileSync(path("config"), "PerSourcePenalties no\n");

  writeFileSync(log, "");
  const syslog = await relaySyslog(path("log.sock"), log);
  const words = [...host.prefix.slice(1), "unshare", "--mount", "--propagation", "private"];
  const server = spawn("ip", [...words, "sh", "-c", START], { cwd });
  onTestFinished(() => void server.kill("SIGKILL"));
  let errors = "";
  server.stderr.on("data", (chunk) => (errors += chunk));
  await eventually(() => expect(syslog.text, errors).toContain("Server listening"));
  return syslog;
}

/** On a stream socket, the C library ends each message with a zero byte. */
async function relaySyslog(socketPath, log) {
  const syslog = { text: "" };
  const server = createServer((socket) => {
    let rest = "";
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      const messages = (rest + chunk).split("\0");
      rest = messages.pop();
      for (const message of messages) {
        const line = `${new Date().toISOString()} host ${message.replace(/^<\d+>.{15} /, "")}\n`;
        appendFileSync(log, line);
        syslog.text += line;
      }
    });
  });
  await once(server.listen(socketPath), "listening");
  onTestFinished(() => void server.close());
  return syslog;
}

/**
 * Runs `ssh`, which types the passwords in turn, or has nothing to offer if there are none. The
 * result is "logged in", "denied", or else what the client has said.
 */
export async function ssh(host, destination, passwords) {
  const cwd = folderWith({
    passwords: passwords.map((password) => `${password}\n`).join(""),
    type: "#!/bin/sh\nhead -n 1 passwords\nsed -i 1d passwords\n",
  });
  chmodSync(join(cwd, "type"), 0o755);
  const options = [
    ...["StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "PubkeyAuthentication=no"],
    "KexAlgorithms=curve25519-sha256",
    passwords.length > 0 ? `NumberOfPasswordPrompts=${passwords.length}` : "BatchMode=yes",
    "ConnectTimeout=20",
  ];
  const words = ["ssh", "-F", "none", ...options.map((option) => `-o${option}`), destination];
  const env = { PATH: process.env.PATH, SSH_ASKPASS: "./type", SSH_ASKPASS_REQUIRE: "force" };
  const client = spawn("ip", [...host.prefix.slice(1), ...words, "true"], { cwd, env });
  onTestFinished(() => void client.kill("SIGKILL"));

  let said = "";
  client.stderr.on("data", (chunk) => (said += chunk));
  const [status] = await once(client, "close");
  if (status === 0) return "logged in";
  return said.includes("Permission denied (") ? "denied" : said;
}
