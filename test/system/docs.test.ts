// Every command in the README, the guides and `--help` is run as it is written, by a shell. That
// happens in a network namespace, since the examples use the default ports and real names.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, cpSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { coordinatorConfig } from "../../src/coordinator/config.js";
import { monitorConfig } from "../../src/monitor/config.js";
import { writtenTopology } from "../../src/traceback/topology-file.js";
import { BIN, ROOT, folderWith, needNamespaces, needProgram } from "../support/cli.js";
import { eventually, failure } from "../support/fleet.js";
import { helps } from "../support/help.js";
import { host } from "../support/namespaces.js";
import { capture, udp4 } from "../support/packets.js";

const PAGES = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const HELPS = helps();

/** Other tests run these, or they are no commands. */
const ELSEWHERE = /^(npm |cd |widespread (demo|reproduce|simulate|detect PATH))/;

const blocksOf = (page, kind) =>
  [
    ...readFileSync(join(ROOT, page), "utf8").matchAll(
      new RegExp(`^\`\`\`${kind}\n(.*?)^\`\`\``, "gms"),
    ),
  ].map(([, text]) => text);

function commandLines() {
  const written = PAGES.flatMap((page) => blocksOf(page, "sh"));
  const helped = [...HELPS.values()].map((help) => help.split(/^Example.*\n/m)[1] ?? "");
  const lines = [...written, ...new Set(helped)]
    .flatMap((text) => text.split("\n"))
    .map((line) => line.replace(/(^|\s+)# .*/, "").trim());
  return lines.filter((line) => line !== "" && !ELSEWHERE.test(line));
}

function sandbox() {
  const table = (name) =>
    `time,host,src_ip,dst_port,proto\n${new Date().toISOString()},${name},203.0.113.7,22,tcp\n`;
  const cwd = folderWith({
    "bin/widespread": `#!/bin/sh\nexec "${process.execPath}" "${BIN}" "$@"\n`,
    ...Object.fromEntries(["a", "b", "c"].map((name) => [`logs/${name}.csv`, table(name)])),
    "all.csv": ["a", "b", "c"].map(table).join(""),
    "conn.log": table("a"),
    "ours.txt": "198.51.100.0/24\n",
    secret: "a secret of the three organisations\n",
    "var/log/auth.log": failure("203.0.113.7"),
    "rules.yaml":
      "topology: net.yaml\nrules: [{ name: scanners }, { name: sweeps, key: [src_ip, dst_port], threshold: 1 }]",
  });
  chmodSync(join(cwd, "bin/widespread"), 0o755);
  cpSync(join(ROOT, "examples"), join(cwd, "examples"), { recursive: true });
  cpSync(join(ROOT, "examples/trace"), cwd, { recursive: true });
  for (const [from, to] of [
    ["victim-gw", "victim"],
    ["core", "inside"],
    ["core", "outside"],
  ])
    cpSync(join(cwd, `${from}.pcap`), join(cwd, `${to}.pcap`));

  const { prefix } = host();
  const env = { PATH: `${cwd}/bin:${process.env.PATH}`, XDG_STATE_HOME: join(cwd, "state") };
  function start(line, more = {}) {
    const script = `set -eo pipefail\n${line.replaceAll("/var/", `${cwd}/var/`)}`;
    const child = spawn(prefix[0], [...prefix.slice(1), "bash", "--norc", "-c", script], {
      cwd,
      env: { ...env, ...more },
      detached: true,
    });
    const job = {
      child,
      stdout: "",
      all: "",
      exited: once(child, "close").then(([status]) => status),
    };
    child.stdout.on("data", (chunk) => ((job.stdout += chunk), (job.all += chunk)));
    child.stderr.on("data", (chunk) => (job.all += chunk));
    job.says = (pattern) =>
      eventually(() => expect(job.all, line).toMatch(pattern)).then(() => job);
    job.stop = () => (
      child.exitCode === null && child.signalCode === null && process.kill(-child.pid, "SIGKILL"),
      job.exited
    );
    onTestFinished(job.stop);
    return job;
  }
  async function must(line, more) {
    const job = start(line, more);
    expect(await job.exited, `${line}\n${job.all}`).toBe(0);
    return job.stdout;
  }
  return { cwd, start, must };
}

test("every command's --help has an example", () => {
  for (const [command, help] of HELPS)
    expect(help).toMatch(new RegExp(`^Example[^]*widespread ${command}`, "m"));
});

test("every configuration in the docs is accepted", () => {
  const texts = PAGES.flatMap((page) => blocksOf(page, "yaml"));
  expect(texts.length).toBeGreaterThan(8);
  for (const text of texts)
    expect(
      [coordinatorConfig, monitorConfig, writtenTopology].some(
        (schema) => schema.safeParse(parse(text)).success,
      ),
      text,
    ).toBe(true);
});

test("every link in the docs leads somewhere", () => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  for (const page of PAGES) {
    for (const [, path, anchor] of readFileSync(join(ROOT, page), "utf8").matchAll(
      /\]\((?!http)([^)#]*)#?([^)]*)\)/g,
    )) {
      const target = readFileSync(path ? join(ROOT, page, "..", path) : join(ROOT, page), "utf8");
      if (anchor) expect(anchorsOf(target), `${page}: ${path}`).toContain(anchor);
    }
  }
});

test("what the docs show a command to print, it prints", async (context) => {
  needNamespaces(context);
  const { must } = sandbox();
  for (const block of PAGES.flatMap((page) => blocksOf(page, "console"))) {
    const script = block.match(/^\$ .*/gm).map((line) => line.slice(2));
    // Each page of digests has a random key, so the chance of a false hop varies.
    const steady = (text) => text.replace(/\de-\d+ */g, "");
    expect(steady(await must(script.join("\n")))).toBe(steady(block.replace(/^\$ .*\n/gm, "")));
  }
});

test("the commands of the docs and of --help work", { timeout: 300_000 }, async (context) => {
  needNamespaces(context);
  for (const program of ["tcpdump", "curl"]) needProgram(context, program);
  const { cwd, start, must } = sandbox();
  const lines = commandLines();
  const take = (pattern) => {
    const taken = lines.filter((line) => pattern.test(line));
    for (const line of taken) lines.splice(lines.indexOf(line), 1);
    return taken;
  };

  for (const line of take(/^widespread coordinator/))
    await (
      await start(line, { WIDESPREAD_DATA: folderWith() }).says(/"ready"|waits for NATS/)
    ).stop();
  for (const line of take(/^tcpdump (?!.* monitor )/))
    await (await start(line.replace("core.pcap", "new.pcap")).says(/listening on/)).stop();

  writeFileSync(
    join(cwd, "net.yaml"),
    "links: [[edge1, core], [edge2, core], [core, victim-gw], [victim-gw, web1]]",
  );
  await start("widespread coordinator --config rules.yaml").says(/"ready"/);
  const monitorOn = async (name, line) => {
    const token = await must(
      `widespread revoke ${name} || true; widespread enroll ${name} | tee web1.token edge1.token`,
    );
    const job = start(line.replace("=…", `=${token.trim()}`), {
      WIDESPREAD_JOIN: token,
      WIDESPREAD_DATA: folderWith(),
    });
    return job.says(/"connected"/);
  };
  for (const line of new Set(take(/widespread monitor /)))
    await (await monitorOn("web1", line)).stop();

  writeFileSync(join(cwd, "probe.pcap"), capture([udp4({ dport: 445 }), Date.now()]));
  await monitorOn("victim-gw", "widespread monitor --trace victim.pcap");
  await monitorOn("web1", "widespread monitor --trace probe.pcap");
  await must("widespread round sweeps");
  for (const line of take(/^widespread trace finding/)) await must(line);

  const [making, ...asking] = take(/\$key|^key=/);
  const key = (await must(`${making}; echo $key`)).trim();
  for (const line of asking) await (await start(line, { key }).says(/"items"|: connected/)).stop();

  for (const line of lines) {
    const [, name, reader = ""] = /enroll (\S+)( --reader)?/.exec(line) ?? [];
    if (name) await must(`widespread revoke ${name}${reader} || true`);
    if (line.includes("exchange combine"))
      for (const other of ["beta", "core"])
        await must(
          `widespread exchange encode logs/ --plan plan.json --name ${other} --secret-file secret`,
        );
    await must(line);
  }
  expect(lines.length).toBeGreaterThan(30);
});
