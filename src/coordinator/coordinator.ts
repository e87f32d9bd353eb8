// The coordinator is the daemon that monitors connect to. It runs each rule's rounds, stores the
// findings, turns them into bans and alerts, and serves the API and the dashboard.
//
// This file creates the parts, connects them, and stops them in the right order. Call
// `Coordinator.start`, then `reload` when the configuration file changes, and `stop` at the end.
// The parts work on a `Backend`, so they are the same in a single process and in a cluster.
import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Unavailable, UsageError } from "../errors.js";
import { writeToken } from "../fleet/join-token.js";
import type { Log } from "../platform/log.js";
import { Mutex } from "../platform/mutex.js";
import { ownAddresses } from "../platform/own-addresses.js";
import { ServerGroup } from "../platform/server-group.js";
import { type Endpoint, formatEndpoint } from "../platform/setting-types.js";
import { describeError } from "../platform/system-errors.js";
import { Outbox } from "./alerts/outbox.js";
import { type ApiAddress, readAddress, writeAddress } from "./api/address-file.js";
import { createApi } from "./api/app.js";
import type { Service } from "./api/route.js";
import { logUnfedRules } from "./api/unfed-rule-log.js";
import { type Backend, type BackendServices, openEmbedded } from "./backend.js";
import { BanService } from "./bans/ban-service.js";
import { BanTasks } from "./bans/ban-tasks.js";
import {
  type CoordinatorConfig,
  type Policy,
  type WrittenPolicy,
  isSamePolicy,
  policyOf,
  readCoordinatorConfig,
} from "./config.js";
import { RuleScheduler } from "./rounds/rule-scheduler.js";
import { type Identity, identityOf } from "./sessions/certificate.js";
import type { FleetConnections } from "./sessions/fleet-connections.js";
import { MemberRegistry, newCredential } from "./sessions/member-registry.js";
import { MonitorListener } from "./sessions/monitor-listener.js";
import { SessionManager } from "./sessions/session-manager.js";
import { Backups } from "./store/backups.js";
import { RESTORED, type Store } from "./store/store.js";
import { TraceService } from "./traces/trace-service.js";

export interface CoordinatorSettings {
  /** The data folder. */
  readonly data: string;
  /** The path of the configuration file. */
  readonly config?: string;
  /** Command-line flags, which override the file. `servers` are the URLs of NATS servers. */
  readonly overrides: Partial<Pick<CoordinatorConfig, "listen" | "http" | "url">> & {
    servers?: string[];
  };
  readonly log: Log;
  /**
   * Opens the cluster's backend, if NATS servers are configured. `firsts` are the settings to store
   * if the cluster is new.
   */
  readonly joinCluster?: (
    config: CoordinatorConfig,
    firsts: Record<string, unknown>,
  ) => Promise<Backend>;
}

const READY_CHECK_MS = 250;
const SAVE_LAST_SEEN_MS = 60_000;

export class Coordinator implements Service {
  readonly store: Store;
  readonly sessionManager: SessionManager;
  readonly connections: FleetConnections;
  readonly scheduler: RuleScheduler;
  readonly outbox: Outbox;
  readonly banTasks: BanTasks;
  readonly backups: Backups;
  readonly traces: TraceService;

  readonly #services: BackendServices;
  readonly #servers: ServerGroup;
  readonly #lastSeenTimer = setInterval(() => void this.#saveLastSeen(), SAVE_LAST_SEEN_MS);
  readonly #monitorListener: MonitorListener;
  readonly #stopLoggingUnfedRules: () => void;
  readonly #policyLock = new Mutex();
  #readyTimer: NodeJS.Timeout | undefined;
  #api: ApiAddress = { url: "", token: newCredential() };

  private constructor(
    private readonly settings: CoordinatorSettings,
    private config: CoordinatorConfig,
    private readonly backend: Backend,
    readonly members: MemberRegistry,
    readonly banService: BanService,
    identity: Identity | undefined,
  ) {
    const { log } = settings;
    const { store, jobs } = backend;
    const sessionManager = new SessionManager(members, log);
    const services = backend.connect(sessionManager);
    const { connections, executor } = services;
    const outbox = new Outbox(store, jobs, log);

    this.store = store;
    this.sessionManager = sessionManager;
    this.connections = connections;
    this.outbox = outbox;
    this.#services = services;
    this.backups = new Backups(backend, settings.data);
    this.traces = new TraceService(connections, members);
    this.scheduler = new RuleScheduler({
      store,
      jobs,
      members,
      executor,
      outbox,
      log,
    });
    this.banTasks = new BanTasks({
      scheduler: this.scheduler,
      outbox,
      store,
      banService,
      members,
      sessionManager,
      log,
    });
    this.#monitorListener = new MonitorListener(identity, sessionManager, config);
    this.#servers = new ServerGroup(log);
    this.#stopLoggingUnfedRules = logUnfedRules(this, log);
  }

  static async start(settings: CoordinatorSettings): Promise<Coordinator> {
    const { data, joinCluster } = settings;
    const config = readConfigWithOverrides(settings);
    const token = readAddress(data)?.token ?? newCredential();
    const backend =
      joinCluster && isClustered(config)
        ? await joinCluster(config, { policy: config.written, token })
        : openEmbedded(data);

    const { store } = backend;
    let coordinator: Coordinator | undefined;
    try {
      const identity = await identityOf(config.tls, store);
      const members = await MemberRegistry.open(store, settings.log);
      const banService = await BanService.open(store, members);
      coordinator = new Coordinator(settings, config, backend, members, banService, identity);
      await coordinator.#startServing(token);
      return coordinator;
    } catch (error) {
      await (coordinator?.stop() ?? backend.close());
      throw error;
    }
  }

  /** The administrator's API token. */
  get token(): string {
    return this.#api.token;
  }

  problem(): string | undefined {
    return this.backend.problem() ?? this.scheduler.storageFailure;
  }

  /** Registers a new monitor, and returns its join token. */
  async enroll(name: string, isPrivate: boolean): Promise<string> {
    const credential = await this.members.add("monitor", name, isPrivate);
    this.settings.log.info({ monitor: name }, "enrolled a monitor");
    const secret = isPrivate ? undefined : this.members.secret;
    return writeToken({
      name,
      credential,
      ...this.#monitorListener.connectionDetailsFor(name),
      secret,
    });
  }

  async replaceToken(): Promise<string> {
    const token = newCredential();
    if (isClustered(this.config)) await this.store.set({ token });
    else this.#useToken(token);
    return token;
  }

  /** Reads the configuration file again. If it is invalid, throws and keeps the old rules. */
  async reload(): Promise<void> {
    const { log } = this.settings;
    try {
      // The defaults must not replace a cluster's rules.
      if (isClustered(this.config) && this.settings.config === undefined)
        throw new UsageError("this node has no --config; reload at one that has");
      const fresh = readConfigWithOverrides(this.settings);
      const { listen, http, tls, nats } = this.config;
      const isRenewal = typeof tls === "object" && typeof fresh.tls === "object";
      const config = { ...fresh, listen, http, nats, tls: isRenewal ? fresh.tls : tls };
      this.#monitorListener.reconfigure(await identityOf(config.tls, this.store), config);
      if (JSON.stringify(config) !== JSON.stringify(fresh))
        log.warn({}, "a change of listen, http, nats or the kind of tls takes a restart");
      if (isClustered(config)) await this.store.set({ policy: config.written });
      this.config = config;
    } catch (error) {
      log.error({}, `the reload failed, and the old rules stay: ${describeError(error)}`);
      throw error;
    }
    this.#announceToPeers();

    if (isClustered(this.config)) {
      // Storing the policy has already begun to apply it, so wait for that to finish.
      await this.#policyLock.runExclusive(() => Promise.resolve());
    } else {
      await this.#applyPolicy(this.config);
    }
  }

  async stop(): Promise<void> {
    clearInterval(this.#lastSeenTimer);
    clearInterval(this.#readyTimer);
    this.#stopLoggingUnfedRules();
    this.#servers.stopListening();
    const bansStopped = this.banTasks.stop();
    this.scheduler.stop();
    this.outbox.stop();
    const stopped = this.backend.jobs.stop();
    this.sessionManager.close();
    await Promise.all([stopped, this.#saveLastSeen(), bansStopped]);
    this.#servers.closeConnections();
    await this.backend.close();
  }

  async #startServing(token: string): Promise<void> {
    const { data, log } = this.settings;
    const { listen, http } = this.config;
    this.#api = { url: "", token };
    this.#followRestores();
    if (isClustered(this.config)) await this.#followClusterSettings();
    else await this.#applyPolicy(this.config);
    await this.banTasks.start();

    this.#monitorListener.endpoint = await this.#servers.serve(
      this.#monitorListener.server,
      listen,
    );
    this.#announceToPeers();

    const answer = getRequestListener(createApi(this, { log, host: http.host }).fetch);
    const server = createServer((request, response) => void answer(request, response));
    this.#api = { url: apiUrlOf(await this.#servers.serve(server, http)), token: this.token };
    writeAddress(data, this.#api);
    this.#logWhenReady({
      listen: formatEndpoint(this.#monitorListener.endpoint),
      http: this.#api.url,
      data,
    });
  }

  /** Scripts wait for the line `ready`, so it is logged only once the backend can work. */
  #logWhenReady(details: object): void {
    const { log } = this.settings;
    const isReady = (): boolean => this.backend.problem() === undefined;
    log.info(details, isReady() ? "ready" : "listening, but not ready");
    if (isReady()) return;

    this.#readyTimer = setInterval(() => {
      if (!isReady()) return;
      clearInterval(this.#readyTimer);
      log.info(details, "ready");
    }, READY_CHECK_MS);
  }

  /**
   * In a cluster, the policy and the token come from the shared store, and every change to them is
   * applied here. A node's own file replaces the stored policy only at a reload.
   */
  async #followClusterSettings(): Promise<void> {
    const { log, config } = this.settings;
    this.store.events.on("setting", (name, value) => {
      const follow = async (): Promise<void> => {
        if (name === "token") this.#useToken(value as string);
        if (name === "policy") await this.#applyPolicy(policyOf(value as WrittenPolicy));
      };
      follow().catch((error: unknown) => log.error({}, describeError(error)));
    });

    this.#useToken((await this.store.setting("token")) as string);
    const policy = policyOf((await this.store.setting("policy")) as WrittenPolicy);
    if (config !== undefined && !isSamePolicy(policy, this.config))
      log.warn(
        {},
        `the cluster's rules are not those of ${config}; \`widespread reload\` puts those in force`,
      );
    await this.#applyPolicy(policy).catch((error: unknown) => {
      // A node whose NATS has lost data cannot write, but must serve the API that mends it.
      if (!(error instanceof Unavailable) || this.backend.problem() === undefined) throw error;
      log.error({}, `the rules' old findings are not yet cleared: ${error.message}`);
    });
  }

  /** A restore, at any node, may have changed the TLS key and any finding. */
  #followRestores(): void {
    const follow = async (): Promise<void> => {
      this.banService.invalidate();
      if (this.config.tls === true)
        this.#monitorListener.reconfigure(await identityOf(true, this.store), this.config);
    };
    this.store.events.on("setting", (name) => {
      if (name === RESTORED || name === "identity")
        follow().catch((error: unknown) => this.settings.log.error({}, describeError(error)));
    });
  }

  #useToken(token: string): void {
    this.#api = { ...this.#api, token };
    if (this.#api.url !== "") writeAddress(this.settings.data, this.#api);
  }

  /** Tells the other nodes how to reach this one, and keeps track of how to reach them. */
  #announceToPeers(): void {
    this.#services.announce(
      { urls: this.#monitorListener.ownUrls(), addresses: ownAddresses() },
      (others) => {
        this.banService.exemptions.addNodeAddresses(others.flatMap(({ addresses }) => addresses));
        this.#monitorListener.setPeerNodes(others.map(({ urls }) => urls));
      },
    );
  }

  #applyPolicy(policy: Policy): Promise<void> {
    return this.#policyLock.runExclusive(async () => {
      this.traces.topology = policy.topology;
      this.banService.applyPolicy(policy);
      this.sessionManager.setRules(policy.rules);
      await Promise.all([
        this.outbox.setWebhooks(policy.webhooks),
        this.scheduler.applyPolicy(policy),
      ]);
      this.banService.invalidate();
      this.settings.log.info(
        { rules: policy.rules.map(({ name }) => name) },
        "the rules are in force",
      );
    });
  }

  async #saveLastSeen(): Promise<void> {
    if (this.backend.problem() !== undefined) return;
    await this.store
      .markSeen(this.sessionManager.lastSeen())
      .catch((error: unknown) => this.settings.log.error({}, describeError(error)));
  }
}

/** Returns the URL by which a command on this machine reaches the API. */
function apiUrlOf(bound: Endpoint): string {
  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[bound.host] ?? bound.host;
  return `http://${formatEndpoint({ ...bound, host })}`;
}

const isClustered = ({ nats }: CoordinatorConfig): boolean => nats.servers.length > 0;

function readConfigWithOverrides({
  config,
  overrides: { servers, ...overrides },
}: CoordinatorSettings): CoordinatorConfig {
  const written = readCoordinatorConfig(config);
  return { ...written, ...overrides, nats: { ...written.nats, ...(servers && { servers }) } };
}
