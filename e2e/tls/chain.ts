import "reflect-metadata";
import { KeyObject, type webcrypto } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";

export interface Issued {
  /** With the chain above it, less the root. */
  cert: string;
  key: string;
  certFile: string;
  keyFile: string;
  /** A CA, or with `leaf` a certificate for a client and for a server on loopback. */
  issue(name: string, leaf?: boolean): Promise<Issued>;
}

interface Parent {
  name: string;
  key: webcrypto.CryptoKey;
  chain: string;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** A root CA that can sign further CAs, which the sandbox's own cannot. */
export async function certify(dir: string, name: string, parent?: Parent, leaf = false): Promise<Issued> {
  const { publicKey, privateKey } = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.create({
    subject: `CN=${name}`,
    issuer: `CN=${parent?.name ?? name}`,
    notBefore: new Date(Date.now() - 3_600_000),
    signingAlgorithm: ALGORITHM,
    publicKey,
    signingKey: parent?.key ?? privateKey,
    extensions: leaf
      ? [
          new x509.SubjectAlternativeNameExtension([
            { type: "ip", value: "127.0.0.1" },
            { type: "dns", value: "localhost" },
          ]),
        ]
      : [new x509.BasicConstraintsExtension(true, undefined, true)],
  });
  const cert = `${certificate.toString("pem")}\n${parent?.chain ?? ""}`;
  const key = KeyObject.from(privateKey).export({ type: "sec1", format: "pem" }).toString();
  const [certFile, keyFile] = [join(dir, `${name}.crt`), join(dir, `${name}.key`)];
  await Promise.all([writeFile(certFile, cert), writeFile(keyFile, key)]);
  const self = { name, key: privateKey, chain: parent ? cert : "" };
  return { cert, key, certFile, keyFile, issue: (child, isLeaf) => certify(dir, child, self, isLeaf) };
}
