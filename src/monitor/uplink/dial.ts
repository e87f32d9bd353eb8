// Makes one attempt to connect to a coordinator. The monitor's credential is sent only after the
// coordinator's certificate has been checked.
import { once } from "node:events";
import { type Socket, connect as connectPlain, isIP } from "node:net";
import { connect as connectTls } from "node:tls";
import { WebSocket } from "ws";
import { WidespreadError } from "../../errors.js";
import { type JoinDetails, pinOf } from "../../fleet/join-token.js";
import { SUBPROTOCOL, type ToCoordinator } from "../../fleet/messages.js";
import { Link, SOCKET_OPTIONS } from "../../platform/link.js";

const DIAL_MS = 10_000;

const REFUSALS = {
  credential: "the coordinator does not know this monitor, or has revoked it; enroll it again",
  clone:
    "another monitor is connected with this join token; enroll each machine under its own name",
  version: "the coordinator speaks none of this release's protocol versions; upgrade the older one",
  certificate:
    "the certificate is not the one that the join token pins, so this may not be the coordinator",
};

const STATUSES: Partial<Record<number, keyof typeof REFUSALS>> = {
  401: "credential",
  409: "clone",
  426: "version",
};

/** The other side has answered and will not do, as opposed to a failure of the network. */
export class Refusal extends WidespreadError {
  constructor(readonly kind: keyof typeof REFUSALS) {
    super(REFUSALS[kind]);
  }
}

export interface DialRequest {
  readonly url: string;
  readonly joinDetails: JoinDetails;
  readonly headers: Record<string, string>;
  readonly signal: AbortSignal;
}

/** `onOpen` is given the link before any message can come on it. */
export async function dial(
  request: DialRequest,
  onOpen: (link: Link<ToCoordinator>) => void,
): Promise<void> {
  const { protocol, hostname, port } = new URL(request.url);
  const host = hostname.replace(/^\[|\]$/g, "");
  const isSecure = protocol === "wss:";
  const endpoint = { host, port: Number(port) || (isSecure ? 443 : 80) };

  const secure = isSecure
    ? connectTls({
        ...endpoint,
        servername: isIP(host) ? undefined : host,
        rejectUnauthorized: false,
      })
    : undefined;
  const stream = secure ?? connectPlain(endpoint);
  const giveUp = (): unknown => stream.destroy(new Error("there is no answer"));
  const timer = setTimeout(giveUp, DIAL_MS);
  request.signal.addEventListener("abort", giveUp);
  try {
    await once(stream, secure ? "secureConnect" : "connect");
    if (secure) {
      const certificate = secure.getPeerX509Certificate();
      const isPinned = certificate !== undefined && pinOf(certificate) === request.joinDetails.pin;
      if (!isPinned && !(request.joinDetails.trustsAuthorities && secure.authorized))
        throw new Refusal("certificate");
    }
    await upgrade(stream.setNoDelay(), request, onOpen);
  } catch (error) {
    stream.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
    request.signal.removeEventListener("abort", giveUp);
  }
}

function upgrade(
  stream: Socket,
  { url, joinDetails, headers }: DialRequest,
  onOpen: (link: Link<ToCoordinator>) => void,
): Promise<void> {
  const socket = new WebSocket(url, SUBPROTOCOL, {
    ...SOCKET_OPTIONS,
    createConnection: () => stream,
    headers: { ...headers, authorization: `Bearer ${joinDetails.credential}` },
  });
  return new Promise((resolve, reject) => {
    socket.on("error", reject);
    socket.on("unexpected-response", (_, { statusCode = 0 }) => {
      const kind = STATUSES[statusCode];
      reject(kind ? new Refusal(kind) : new Error(`the answer is HTTP ${statusCode}`));
    });
    socket.on("open", () => {
      onOpen(new Link(socket, stream));
      resolve();
    });
  });
}
