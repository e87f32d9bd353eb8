// The connection to real NATS servers of several kinds: with TLS, with limits, and behind a leaf.
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { expect, onTestFinished, test, vi } from "vitest";
import { Nats, connectionOptionsOf } from "../../src/cluster/nats.js";
import { PeerTracker } from "../../src/cluster/peer-tracker.js";
import { PeerTransport } from "../../src/cluster/peer-transport.js";
import { folderWith, needProgram, run } from "../support/cli.js";
import { openCoordinator } from "../support/coordinator.js";
import { QUIET, eventually } from "../support/fleet.js";
import { freePorts, startNats } from "../support/nats.js";

async function open(given) {
  const settings = { name: "widespread", ...given };
  const nats = await Nats.connect(settings, connectionOptionsOf(settings), QUIET);
  onTestFinished(() => nats.connection.close());
  return nats;
}

async function startWithTls(context, names) {
  needProgram(context, "openssl");
  const folder = folderWith();
  const [key, ca] = ["key.pem", "cert.pem"].map((name) => join(folder, name));
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nats -addext subjectAltName=${names}`;
  expect(run("openssl", [...request.split(" "), "-keyout", key, "-out", ca]).status).toBe(0);
  const { urls } = await startNats(context, 1, `tls { cert_file: "${ca}", key_file: "${key}" }`);
  return { servers: [urls[0].replace("nats:", "tls:")], ca };
}

test("a server that is given by its address needs a certificate for that address", async (context) => {
  const nats = await open(await startWithTls(context, "IP:127.0.0.1"));
  expect(nats.connection.info.tls_required).toBe(true);
  await expect(open(await startWithTls(context, "IP:192.0.2.1"))).rejects.toThrow(/127\.0\.0\.1/);
});

test("without `ca`, the system's authorities are trusted, and no others", async (context) => {
  const { servers, ca } = await startWithTls(context, "IP:127.0.0.1");
  await expect(open({ servers })).rejects.toThrow(/self.signed/);

  vi.stubEnv("SSL_CERT_FILE", ca);
  onTestFinished(() => vi.unstubAllEnvs());
  expect((await open({ servers })).connection.isClosed()).toBe(false);
});

test("in an account that demands sizes, streams fit and drop no entry", async (context) => {
  const limits = "max_file: 64MB, max_mem: 1MB, max_bytes_required: true";
  const account = `accounts { a { jetstream { ${limits} }, users: [{ user: u, password: p }] } }`;
  const { urls } = await startNats(context, 1, `${account}\nno_auth_user: u`);
  const node = await openCoordinator({ rules: [{ name: "r" }] }, urls);
  expect(await node.call("POST", "/rules/r/rounds")).toMatchObject({ outcome: "undecided" });

  const { streams } = (await open({ servers: urls })).manager;
  const { config } = await streams.info("widespread_results");
  expect(config).toMatchObject({ max_bytes: 2 ** 25, discard: "new" });
});

test.for([1, 3])("behind a leaf node, %i servers keep as many replicas", async (count, context) => {
  const ports = await freePorts(count);
  const hub = await startNats(context, count, (i) => `leaf { listen: "127.0.0.1:${ports[i]}" }`);
  const remote = `leaf { remotes: [{ url: "nats://127.0.0.1:${ports[0]}" }] }`;
  // Without this setting, a leaf node keeps requests to JetStream from its link.
  const leaf = await startNats(context, 1, `${remote}\ndefault_js_domain { "$G": "" }`, false);

  const nats = await open({ servers: leaf.urls });
  await eventually(() => nats.ensureStream("fleet"));
  const connection = await connect({ servers: hub.urls });
  onTestFinished(() => connection.close());
  const { streams } = await jetstreamManager(connection);
  expect((await streams.info("widespread_fleet")).config.num_replicas).toBe(count);
});

test("two nodes send each other 40 MB, with at most a window under way", async (context) => {
  const { urls } = await startNats(context);
  const frames = 400;
  const ends = [];
  for (let i = 0; i < 2; i++) {
    const nats = await open({ servers: urls });
    const peers = new PeerTracker(nats);
    onTestFinished(() => peers.leave());
    const end = { nats, peers, transport: new PeerTransport(nats, peers), received: [], losses: 0 };
    end.transport.onFrame("up", (monitor) => end.received.push(Number(monitor)));
    peers.on("loss", () => end.losses++);
    ends.push(end);
  }
  await eventually(() => ends.forEach(({ peers }) => expect(peers.nodes).toHaveLength(2)));

  const frame = Buffer.alloc(100_000);
  const sent = ends.map(({ transport }, i) => {
    const other = ends[1 - i].peers.id;
    for (let n = 0; n < frames; n++) transport.sendFrame(other, "up", String(n), frame);
    return transport.flush([other]);
  });
  await new Promise(setImmediate);
  for (const { nats } of ends) expect(nats.connection.stats().outBytes).toBeLessThan(2.5 * 2 ** 20);
  expect(await Promise.all(sent)).toEqual([[], []]);
  for (const { received, losses } of ends)
    expect([received, losses]).toEqual([[...Array(frames).keys()], 0]);
});
