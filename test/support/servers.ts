// A real nginx, and a real journald with a real sshd, for the tests of what their logs prove.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { folderWith, run } from "./cli.js";
import { eventually } from "./fleet.js";

/** Runs a program until the test ends, and waits until it has made a file. */
async function serve([program, ...args], readyFile) {
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(child, "close");
  let stderr = "";
  child.stderr.on("data", (chunk) => (stderr += chunk));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await closed;
  });
  await eventually(() => expect(existsSync(readyFile), stderr).toBe(true));
  return child;
}

/**
 * Starts nginx on a host of namespaces.ts. /admin/ on port 80 is for bob, with the password `right`.
 * Port 81 redirects all requests there. Port 82 is a proxy for port 80, at the address `proxy`.
 */
export async function startNginx(host, logs, proxy) {
  const folder = folderWith();
  const path = (name) => join(folder, name);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  writeFileSync(path("users"), "bob:{PLAIN}right\n");
  writeFileSync(path("page"), "page\n");
  writeFileSync(
    path("nginx.conf"),
    `daemon off; master_process off; pid ${path("pid")}; events {}
    http {
      ${temporary.map((kind) => `${kind}_temp_path ${path(kind)};`).join(" ")}
      log_format main '$remote_addr - $remote_user [$time_local] "$request" $status '
        '$body_bytes_sent "$http_referer" "$http_user_agent" "$http_x_forwarded_for"';
      ${logs.map((log) => `access_log ${log} main;`).join(" ")}
      root ${folder};
      server {
        listen 80;
        location / { try_files /page =404; }
        location /admin/ { auth_basic admin; auth_basic_user_file ${path("users")}; try_files /page =404; }
      }
      server { listen 81; return 301 http://$host$request_uri; }
      server {
        listen 82;
        access_log off;
        proxy_bind ${proxy};
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
        location / { proxy_pass http://127.0.0.1:80; }
      }
    }`,
  );
  host.must(`ip address add ${proxy} dev lo`);
  await serve([...host.prefix, "nginx", "-e", "stderr", "-c", path("nginx.conf")], path("pid"));

  /** Returns the status. */
  return (from, url, ...flags) => {
    host.must(`ip address replace ${from} dev lo`);
    const curl = ["curl", "-s", "--noproxy", "*", "-o", "/dev/null", "-w", "%{http_code}"];
    return Number(host.must([...curl, "--interface", from, ...flags, `http://127.0.0.1${url}`]));
  };
}

export const JOURNALD = "/lib/systemd/systemd-journald";

/** It has its own /run, /dev and accounts, so nothing reaches this machine's journal. */
const JOURNAL_HOST = `
  set -e
  mkdir dev; touch dev/null dev/urandom; ln -s /run/systemd/journal/dev-log dev/log
  for name in null urandom; do mount --bind /dev/$name dev/$name; done
  mount --rbind dev /dev
  mount -t tmpfs -o mode=755 none /run
  mount -t tmpfs none /var/log
  mkdir -p /run/log/journal /run/sshd /run/systemd/journal
  mount --bind journal /run/log/journal
  for name in passwd machine-id; do mount --bind $name /etc/$name; done
  ${JOURNALD} &
  until [ -S /dev/log ]; do sleep 0.05; done
  exec /usr/sbin/sshd -D -f "$PWD/sshd_config"`;

/** Starts journald and sshd on a host of namespaces.ts. bob, with the id 1000, has a key. */
export async function startJournalHost(host) {
  const folder = folderWith();
  const path = (name) => join(folder, name);
  chmodSync(folder, 0o755);
  mkdirSync(path("journal"));
  for (const name of ["host-key", "key"])
    expect(run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", path(name)]).status).toBe(0);

  const accounts = [
    "root:x:0:0::/:/bin/sh",
    "sshd:x:105:65534::/:/bin/false",
    "bob:*:1000:1000::/:/bin/sh",
  ];
  writeFileSync(path("passwd"), `${accounts.join("\n")}\n`);
  writeFileSync(path("machine-id"), `${"ab".repeat(16)}\n`);
  writeFileSync(
    path("sshd_config"),
    `HostKey ${path("host-key")}\nAuthorizedKeysFile ${path("key.pub")}\nPidFile ${path("pid")}\nStrictModes no\n`,
  );

  // journald needs /sys/fs/cgroup, which `ip netns exec` hides.
  const enterHost = ["nsenter", `--net=/run/netns/${host.name}`];
  // All processes of a new PID namespace end with its first one.
  const unshare = ["unshare", "--mount", "--pid", "--kill-child", "--mount-proc", `--wd=${folder}`];
  const { pid } = await serve([...enterHost, ...unshare, "sh", "-c", JOURNAL_HOST], path("pid"));
  const sshd = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").trim();

  return {
    directory: path("journal"),
    /** Runs a shell's command as bob. */
    asBob(command, input) {
      const enter = ["nsenter", "--target", sshd, "--mount", "--pid", "-S", "1000", "-G", "1000"];
      host.must([...enter, "sh", "-c", command], input);
    },
    /** Offers bob's key, and returns whether sshd accepted it. */
    logIn(from, user) {
      host.must(`ip address replace ${from} dev lo`);
      const options = ["BatchMode=yes", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"];
      const flags = [
        "-F",
        "none",
        "-b",
        from,
        "-i",
        path("key"),
        ...options.map((one) => `-o${one}`),
      ];
      return host.attempt(["ssh", ...flags, `${user}@127.0.0.1`, "true"]).status === 0;
    },
  };
}
