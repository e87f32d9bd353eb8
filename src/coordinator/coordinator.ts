// A running coordinator: its parts, put together and taken apart in the right order.
import { type Server, createServer } from "node:http";
import type { Socket } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { causeOf } from "../ingest/chunks.js";
import { writeToken } from "../link/join-token.js";
import { listen } from "../link/listen.js";
import type { Log } from "../link/log.js";
import { type Endpoint, spellEndpoint } from "../link/setting-types.js";
import { readAddress, writeAddress } from "./address-file.js";
import { createApi } from "./api/app.js";
import type { Service } from "./api/routes.js";
import { BanFeed } from "./ban-feed.js";
import { Blocking } from "./blocking.js";
import { type Identity, identityOf } from "./certificate.js";
import { type CoordinatorConfig, readCoordinatorConfig } from "./config.js";
import { Gate } from "./gate.js";
import { LocalCounter } from "./local-counter.js";
import { Roster, newCredential } from "./roster.js";
import { Rulebook } from "./rulebook.js";
import { SqliteStore } from "./store/sqlite.js";
import type { Store } from "./store/store.js";
import { Switchboard } from "./switchboard.js";
import { Traces } from "./traces.js";
import { Outbox } from "./webhooks/outbox.js";

export interface CoordinatorSettings {
  readonly data: string;
  readonly config?: string;
  /** These win over the file. */
  readonly overrides: Partial<Pick<CoordinatorConfig, "listen" | "http" | "url">>;
  readonly log: Log;
}

const SEEN_MS = 60_000;
const FAREWELL_MS = 1000;

export class Coordinator implements Service {
  readonly switchboard: Switchboard;
  readonly rulebook: Rulebook;
  readonly outbox: Outbox;
  readonly traces: Traces;

  readonly #servers: Server[] = [];
  readonly #connections = new Set<Socket>();
  readonly #timer = setInterval(() => void this.#markSeen(), SEEN_MS);
  readonly #feed: BanFeed;
  readonly #gate: Gate;
  #gateAt: Endpoint;

  private constructor(
    private readonly settings: CoordinatorSettings,
    private config: CoordinatorConfig,
    readonly store: Store,
    readonly roster: Roster,
    readonly blocking: Blocking,
    identity: Identity | undefined,
  ) {
    const { log } = settings;
    this.switchboard = new Switchboard(roster, log);
    this.traces = new Traces(this.switchboard, roster);
    this.outbox = new Outbox(store, log);
    this.rulebook = new Rulebook({
      store,
      roster,
      log,
      outbox: this.outbox,
      counter: new LocalCounter(this.switchboard),
    });
    this.#feed = new BanFeed({
      blocking,
      roster,
      log,
      switchboard: this.switchboard,
      rulebook: this.rulebook,
    });
    this.#gate = new Gate(identity, this.switchboard);
    this.#gateAt = config.listen;
  }

  static async start(settings: CoordinatorSettings): Promise<Coordinator> {
    const config = configOf(settings);
    const store = new SqliteStore(settings.data);
    let coordinator: Coordinator | undefined;
    try {
      const identity = await identityOf(config.tls, store);
      coordinator = new Coordinator(
        settings,
        config,
        store,
        await Roster.open(store),
        await Blocking.open(store),
        identity,
      );
      await coordinator.#open();
      return coordinator;
    } catch (error) {
      await (coordinator?.stop() ?? store.close());
      throw error;
    }
  }

  /** Returns the join token. */
  async enroll(name: string, isPrivate: boolean): Promise<string> {
    const credential = await this.roster.admit("monitor", name, isPrivate);
    this.settings.log.info({ monitor: name }, "enrolled a monitor");
    const secret = isPrivate ? undefined : this.roster.secret;
    return writeToken({
      name,
      credential,
      ...this.#gate.directions(this.config, this.#gateAt),
      secret,
    });
  }

  /** Reads the file again. If that is bad, the old rules stay. */
  async reload(): Promise<void> {
    const { log } = this.settings;
    let config: CoordinatorConfig;
    try {
      const fresh = configOf(this.settings);
      const { listen, http, tls } = this.config;
      const isRenewal = typeof tls === "object" && typeof fresh.tls === "object";
      config = { ...fresh, listen, http, tls: isRenewal ? fresh.tls : tls };
      this.#gate.renew(await identityOf(config.tls, this.store));
      if (JSON.stringify(config) !== JSON.stringify(fresh))
        log.warn({}, "a change of listen, http or the kind of tls takes a restart");
    } catch (error) {
      log.error({}, `the reload failed, and the old rules stay: ${causeOf(error)}`);
      throw error;
    }
    await this.#adopt(config);
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    for (const server of this.#servers) server.close();
    const stopped = this.rulebook.stop();
    this.switchboard.close();
    await Promise.all([stopped, this.#markSeen(), this.#feed.stop(), this.outbox.stop()]);

    for (const server of this.#servers) server.closeAllConnections();
    setTimeout(() => this.#connections.forEach((socket) => socket.destroy()), FAREWELL_MS).unref();
    await this.store.close();
  }

  async #open(): Promise<void> {
    const { data, log } = this.settings;
    await this.#adopt(this.config);
    this.#gateAt = await this.#serve(this.#gate.server, this.config.listen);

    const token = readAddress(data)?.token ?? newCredential();
    const api = createApi(this, { log, token, host: this.config.http.host });
    const answer = getRequestListener(api.fetch);
    const apiAt = await this.#serve(
      createServer((request, response) => void answer(request, response)),
      this.config.http,
    );

    const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[apiAt.host] ?? apiAt.host;
    const url = `http://${spellEndpoint({ ...apiAt, host })}`;
    writeAddress(data, { url, token });
    log.info({ listen: spellEndpoint(this.#gateAt), http: url, data }, "ready");
  }

  async #adopt(config: CoordinatorConfig): Promise<void> {
    this.config = config;
    this.traces.topology = config.topology;
    this.blocking.adopt(config);
    this.switchboard.setRules(config.rules);
    await this.outbox.adopt(config.webhooks);
    await this.rulebook.adopt(config);
    this.blocking.forgetBans();
    this.settings.log.info(
      { rules: config.rules.map(({ name }) => name) },
      "the rules are in force",
    );
  }

  async #serve(server: Server, endpoint: Endpoint): Promise<Endpoint> {
    const bound = await listen(server, endpoint);
    this.#servers.push(server);
    server.on("error", (error) =>
      this.settings.log.error({}, `cannot accept a connection: ${error.message}`),
    );
    server.on("connection", (socket: Socket) => {
      this.#connections.add(socket.on("close", () => this.#connections.delete(socket)));
    });
    return bound;
  }

  #markSeen(): Promise<void> {
    return this.roster
      .markSeen(this.switchboard.lastSeen())
      .catch((error: unknown) => this.settings.log.error({}, causeOf(error)));
  }
}

function configOf({ config, overrides }: CoordinatorSettings): CoordinatorConfig {
  return { ...readCoordinatorConfig(config), ...overrides };
}
