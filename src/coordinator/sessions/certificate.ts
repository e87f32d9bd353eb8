// Provides the coordinator's TLS certificate and key: the operator's files, or a self-signed pair
// that is made once and kept in the store.
import { KeyObject, X509Certificate, webcrypto } from "node:crypto";
import { createSecureContext } from "node:tls";
import { InputError } from "../../errors.js";
import { pinOf } from "../../fleet/join-token.js";
import { readSmallFile } from "../../platform/config-file.js";
import { describeError } from "../../platform/system-errors.js";
import type { CoordinatorConfig } from "../config.js";
import type { Store } from "../store/store.js";

/** A certificate and its private key, both in PEM. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** Returns the identity that the `tls` setting asks for, or undefined if TLS is off. */
export async function identityOf(
  tls: CoordinatorConfig["tls"],
  store: Store,
): Promise<Identity | undefined> {
  if (tls === false) return undefined;
  if (tls !== true) return readIdentity(tls.certificate, tls.key);

  const stored = (await store.setting("identity")) as Identity | undefined;
  return stored ?? store.setOnce("identity", await makeIdentity());
}

export function pinOfIdentity({ cert }: Identity): string {
  return pinOf(new X509Certificate(cert));
}

function readIdentity(certificatePath: string, keyPath: string): Identity {
  const identity = { cert: readSmallFile(certificatePath), key: readSmallFile(keyPath) };
  try {
    createSecureContext(identity);
    pinOfIdentity(identity);
    return identity;
  } catch (error) {
    throw new InputError(
      `${certificatePath} and ${keyPath} are not a certificate and its key, in PEM: ${describeError(error)}`,
      { cause: error },
    );
  }
}

/**
 * Monitors check only the pinned public key, so the certificate has no host names and never
 * expires.
 */
async function makeIdentity(): Promise<Identity> {
  await import("reflect-metadata");
  const { X509CertificateGenerator } = await import("@peculiar/x509");
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: "CN=widespread coordinator",
    notAfter: new Date("9999-12-31T23:59:59Z"),
    signingAlgorithm: ALGORITHM,
    keys,
  });
  const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
  return { cert: certificate.toString("pem"), key: key.toString() };
}
