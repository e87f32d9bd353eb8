// Builds the TLS options of the connection to NATS.
import { existsSync, readFileSync } from "node:fs";
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity, rootCertificates } from "node:tls";
import type { NatsSettings } from "../coordinator/config.js";
import { UsageError } from "../errors.js";
import { readSmallFile } from "../platform/config-file.js";
import { describeError } from "../platform/system-errors.js";

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep the authorities that the system trusts. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const LOOPBACK = /^(localhost|127(\.\d+){3}|::1)$/;

export interface TlsOptions extends Pick<ConnectionOptions, "checkServerIdentity"> {
  readonly ca: string;
  readonly cert?: string;
  readonly key?: string;
}

/** `hosts` are the servers' names or addresses. Throws if a file cannot be read. */
export function tlsOptionsOf(settings: NatsSettings, hosts: readonly string[]): TlsOptions {
  const read = (path: string | undefined) => (path === undefined ? undefined : readSmallFile(path));
  return {
    ca: read(settings.ca) ?? systemAuthorities(),
    cert: read(settings.certificate),
    key: read(settings.key),
    checkServerIdentity: identityCheckFor(hosts),
  };
}

/** Node.js trusts only its own list by default, so an authority added to the system is unknown. */
function systemAuthorities(): string {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  const bundle = SSL_CERT_FILE ?? SYSTEM_BUNDLES.find((path) => existsSync(path));
  const paths = [bundle, NODE_EXTRA_CA_CERTS].flatMap((path) =>
    path && existsSync(path) ? path : [],
  );
  try {
    return [...rootCertificates, ...paths.map((path) => readFileSync(path, "utf8"))].join("\n");
  } catch (error) {
    throw new UsageError(`cannot read the system's authorities: ${describeError(error)}`, {
      cause: error,
    });
  }
}

/**
 * When it dials an IP address, the client does not tell Node.js which, and Node.js then checks the
 * certificate against "localhost". In that case, check it against the configured addresses instead.
 */
function identityCheckFor(hosts: readonly string[]): typeof checkServerIdentity {
  const bareHosts = hosts.map((host) => host.replace(/^\[|\]$/g, ""));
  const names = bareHosts.filter((host) => isIP(host) !== 0);
  if (bareHosts.every((host) => LOOPBACK.test(host)) || bareHosts.includes("localhost"))
    names.push("localhost");

  return (host, certificate) => {
    const candidates = host === "localhost" && names.length > 0 ? names : [host];
    const errors = candidates.map((name) => checkServerIdentity(name, certificate));
    return errors.includes(undefined) ? undefined : errors[0];
  };
}
