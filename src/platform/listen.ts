// Starts a server listening, and explains a failure to do so in an operator's words.
import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { WidespreadError } from "../errors.js";
import { type Endpoint, formatEndpoint } from "./setting-types.js";
import { describeError, errorCode } from "./system-errors.js";

/** The accept queue is longer than the default, as a whole fleet reconnects after a restart. */
const BACKLOG = 4096;

/** Returns the bound endpoint, which has the real port if `endpoint` asked for port 0. */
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
  return new WidespreadError(`cannot listen on ${formatEndpoint(endpoint)}: ${reason}`, {
    cause: error,
  });
}
