import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { WidespreadError } from "../errors.js";
import { type Endpoint, spellEndpoint } from "./setting-types.js";
import { describeError, errorCode } from "./system-errors.js";

/** More than the default, since a whole fleet connects at once after a restart. */
const BACKLOG = 4096;

/** Returns where the server listens, which differs if port 0 asked for any free one. */
export async function listen(server: Server, endpoint: Endpoint): Promise<Endpoint> {
  try {
    await once(server.listen({ ...endpoint, backlog: BACKLOG }), "listening");
    return { ...endpoint, port: (server.address() as AddressInfo).port };
  } catch (error) {
    throw cannotListen(endpoint, error);
  }
}

export function cannotListen(endpoint: Endpoint, error: unknown): WidespreadError {
  const reason =
    errorCode(error) === "EADDRINUSE" ? "another program has that port" : describeError(error);
  return new WidespreadError(`cannot listen on ${spellEndpoint(endpoint)}: ${reason}`, {
    cause: error,
  });
}
