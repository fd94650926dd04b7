import "reflect-metadata";
import { KeyObject, type webcrypto } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { isIP } from "node:net";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";

interface KeyPairFiles {
  cert: string;
  key: string;
}

export interface Identity {
  user: string;
  groups?: string[];
  /** The names and addresses under which it serves. */
  hosts?: string[];
}

export interface CertificateAuthority {
  files: KeyPairFiles;
  pem: string;
  /** Writes `<name>.crt` and `<name>.key`, good for a client and for a server. */
  issue(name: string, identity: Identity): Promise<KeyPairFiles>;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const HOUR_MS = 3_600_000;

/** Makes a certificate authority whose files go to `dir`. */
export async function createAuthority(dir: string, name: string): Promise<CertificateAuthority> {
  const terms = {
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(Date.now() - HOUR_MS),
    notAfter: new Date(Date.now() + 365 * 24 * HOUR_MS),
  };
  const keys = await generateKeys();
  const root = await x509.X509CertificateGenerator.createSelfSigned({
    ...terms,
    name: [{ CN: [`tutti-sandbox-${name}`] }],
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ],
  });

  async function issue(leafName: string, { user, groups = [], hosts = [] }: Identity): Promise<KeyPairFiles> {
    const { publicKey, privateKey } = await generateKeys();
    const names = hosts.map((value) => ({ type: isIP(value) ? ("ip" as const) : ("dns" as const), value }));
    const certificate = await x509.X509CertificateGenerator.create({
      ...terms,
      subject: [...groups.map((group) => ({ O: [group] })), { CN: [user] }],
      issuer: root.subjectName,
      publicKey,
      signingKey: keys.privateKey,
      extensions: [
        new x509.ExtendedKeyUsageExtension([
          x509.ExtendedKeyUsage.serverAuth,
          x509.ExtendedKeyUsage.clientAuth,
        ]),
        ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
      ],
    });
    return save(join(dir, leafName), certificate, privateKey);
  }

  return { files: await save(join(dir, name), root, keys.privateKey), pem: root.toString("pem"), issue };
}

function generateKeys(): Promise<webcrypto.CryptoKeyPair> {
  return crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
}

async function save(
  stem: string,
  cert: x509.X509Certificate,
  key: webcrypto.CryptoKey,
): Promise<KeyPairFiles> {
  const files = { cert: `${stem}.crt`, key: `${stem}.key` };
  await writeFile(files.cert, `${cert.toString("pem")}\n`);
  await writeFile(files.key, KeyObject.from(key).export({ type: "sec1", format: "pem" }), { mode: 0o600 });
  return files;
}
