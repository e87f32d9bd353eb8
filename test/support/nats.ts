// Debian's nats-server on loopback: one, or several as a cluster.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { folderWith, needProgram } from "./cli.js";
import { eventually } from "./fleet.js";

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** `more` is further configuration, or a function that gives it for each server's index. */
export async function startNats(context, count = 1, more = "", hasJetStream = true) {
  needProgram(context, "nats-server");
  const folder = folderWith();
  const ports = await freePorts(2 * count);
  const routes = ports.slice(count).map((port) => `nats://127.0.0.1:${port}`);

  const servers = ports.slice(0, count).map((port, i) => {
    const cluster = `cluster { name: c, listen: "127.0.0.1:${ports[count + i]}", no_advertise: true, routes: ${JSON.stringify(routes)} }`;
    const lines = [
      `server_name: n${i}`,
      `listen: "127.0.0.1:${port}"`,
      hasJetStream ? `jetstream { store_dir: "${join(folder, `n${i}`)}" }` : "",
      typeof more === "function" ? more(i) : more,
    ];
    const file = join(folder, `n${i}.conf`);
    writeFileSync(file, [...lines, count > 1 ? cluster : ""].join("\n"));

    const server = {
      name: `n${i}`,
      port,
      store: join(folder, `n${i}`),
      async start() {
        const child = spawn("nats-server", ["-c", file], { stdio: ["ignore", "ignore", "pipe"] });
        const exited = once(child, "close");
        let log = "";
        child.stderr.on("data", (chunk) => (log += chunk));
        server.kill = () => (child.kill("SIGKILL"), exited);
        await eventually(() => expect(log).toContain("Server is ready"));
      },
    };
    onTestFinished(() => server.kill?.());
    return server;
  });
  await Promise.all(servers.map((server) => server.start()));
  return { servers, urls: servers.map(({ port }) => `nats://127.0.0.1:${port}`) };
}

/** A way to a port. While it is cut, bytes vanish, as in a partition. */
export async function cuttable(port) {
  const way = { isCut: false };
  const sockets = new Set();
  const server = createServer((near) => {
    const far = connect(port, "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on("data", (chunk) =>
        way.isCut ? (from.isSpoilt = true) : from.isSpoilt ? from.destroy() : to.write(chunk),
      );
      from.on("error", () => {}).on("close", () => way.isCut || to.destroy());
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return Object.assign(way, { url: `nats://127.0.0.1:${server.address().port}` });
}
