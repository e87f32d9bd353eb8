// The types of an API route, and of the coordinator as a route's handler sees it.
import type * as z from "zod";
import type { Outbox } from "../alerts/outbox.js";
import type { BanService } from "../bans/ban-service.js";
import type { BanTasks } from "../bans/ban-tasks.js";
import type { RuleScheduler } from "../rounds/rule-scheduler.js";
import type { FleetConnections } from "../sessions/fleet-connections.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import type { SessionManager } from "../sessions/session-manager.js";
import type { Backups } from "../store/backups.js";
import type { Store } from "../store/store.js";
import type { TraceService } from "../traces/trace-service.js";

export const API_ROOT = "/api/v1";

/** The parts of the coordinator that handlers may use. */
export interface Service {
  readonly store: Store;
  readonly members: MemberRegistry;
  /** The administrator's token. */
  readonly token: string;
  /** The sessions at this node only. `connections` has those at all nodes. */
  readonly sessionManager: SessionManager;
  readonly connections: FleetConnections;
  readonly scheduler: RuleScheduler;
  readonly banService: BanService;
  readonly banTasks: BanTasks;
  readonly outbox: Outbox;
  readonly backups: Backups;
  readonly traces: TraceService;
  enroll(name: string, isPrivate: boolean): Promise<string>;
  replaceToken(): Promise<string>;
  reload(): Promise<void>;
  /** Returns why the coordinator is not ready, or undefined if it is. */
  problem(): string | undefined;
}

/** Who has made a request. */
export interface Caller {
  readonly address: string;
  /** Otherwise the caller has a read-only key. */
  readonly isAdministrator: boolean;
}

/** Any key may `get`. The other methods need the administrator's token. */
export interface Route<
  Input extends z.ZodObject = z.ZodObject,
  Output extends z.ZodType = z.ZodType,
> {
  readonly method: "get" | "post" | "delete";
  readonly path: string;
  readonly summary: string;
  /** The path's parameters, together with the query of a `get` or the body of a `post`. */
  readonly input: Input;
  readonly output: Output;
  handle(
    service: Service,
    input: z.output<Input>,
    caller: Caller,
  ): Promise<z.output<Output>> | z.output<Output>;
}

/** Returns its argument. It exists so that the compiler checks a handler against its schemas. */
export const route = <Input extends z.ZodObject, Output extends z.ZodType>(
  given: Route<Input, Output>,
): Route => given;
