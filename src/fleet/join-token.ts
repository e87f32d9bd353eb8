// Writes and reads join tokens. A token is one line that gives a monitor the coordinator's URLs, the
// pin of its certificate, and the monitor's own name and credential.
import { type X509Certificate, createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import * as z from "zod";
import { UsageError } from "../errors.js";
import { plainName } from "../platform/setting-types.js";
import { fleetSecret } from "./messages.js";

const TOKEN_VERSION = 1;

const joinDetails = z.object({
  name: plainName,
  /** The monitor tries them in turn. */
  urls: z.array(z.url({ protocol: /^wss?$/ })).min(1),
  /** The SHA-256 hash of the coordinator's public key. */
  pin: z.string().optional(),
  /** Whether another key will do, if a trusted authority vouches for it under the URL's name. */
  trustsAuthorities: z.boolean(),
  credential: z.string().regex(/^[\w-]+$/),
  /** A private monitor is given none. */
  secret: fleetSecret.optional(),
});

export type JoinDetails = z.infer<typeof joinDetails>;

export function writeToken(content: JoinDetails): string {
  const body = Buffer.from(JSON.stringify(content)).toString("base64url");
  return `widespread${TOKEN_VERSION}.${body}.${checksumOf(body)}`;
}

export function readToken(token: string): JoinDetails {
  const [, version = "", body = "", checksum] =
    /^widespread(\d+)\.([\w-]+)\.(\w+)$/.exec(token.trim()) ?? [];
  if (Number(version) > TOKEN_VERSION) {
    throw new UsageError("the join token was made by a later release; upgrade widespread");
  }
  try {
    if (checksum === checksumOf(body))
      return joinDetails.parse(JSON.parse(Buffer.from(body, "base64url").toString()));
  } catch {
    // Whatever is wrong with it, the error below gives the remedy.
  }
  throw new UsageError(
    "the join token is cut or damaged; give the whole line that `widespread enroll` printed",
  );
}

export function pinOf(certificate: X509Certificate): string {
  const key = certificate.publicKey.export({ type: "spki", format: "der" });
  return createHash("sha256").update(key).digest("base64url");
}

function checksumOf(body: string): string {
  return crc32(body).toString(16).padStart(8, "0");
}
