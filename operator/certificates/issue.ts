import "reflect-metadata";
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  type webcrypto,
} from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";

/** A certificate and its private key, in PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

export interface Term {
  now: number;
  validityMs: number;
}

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const CLOCK_SKEW_MS = 3_600_000;

/** Given the old CA's key, it makes a CA that is the same to every client, only valid for longer. */
export async function issueAuthority(term: Term, oldKey?: string): Promise<KeyPair> {
  const key = oldKey ? createPrivateKey(oldKey) : newKey();
  const keys = webKeys(key);
  const cert = await x509.X509CertificateGenerator.createSelfSigned({
    ...dated(term),
    name: "CN=Tutti CA",
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return inPem(cert, key);
}

export async function issueServing(term: Term, authority: KeyPair, hosts: string[]): Promise<KeyPair> {
  const key = newKey();
  const signer = webKeys(createPrivateKey(authority.key));
  const cert = await x509.X509CertificateGenerator.create({
    ...dated(term),
    subject: "CN=Tutti",
    issuer: new x509.X509Certificate(authority.cert).subjectName,
    publicKey: webKeys(key).publicKey,
    signingKey: signer.privateKey,
    extensions: [
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(
        hosts.map((value) => ({ type: isIP(value) ? "ip" : "dns", value })),
      ),
      await x509.AuthorityKeyIdentifierExtension.create(signer.publicKey),
    ],
  });
  return inPem(cert, key);
}

function newKey(): KeyObject {
  return generateKeyPairSync("ec", { namedCurve: ALGORITHM.namedCurve }).privateKey;
}

function webKeys(key: KeyObject): webcrypto.CryptoKeyPair {
  return {
    privateKey: key.toCryptoKey(ALGORITHM, false, ["sign"]),
    publicKey: createPublicKey(key).toCryptoKey(ALGORITHM, true, ["verify"]),
  };
}

function dated({ now, validityMs }: Term): {
  signingAlgorithm: typeof ALGORITHM;
  notBefore: Date;
  notAfter: Date;
} {
  return {
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(now - CLOCK_SKEW_MS),
    notAfter: new Date(now + validityMs),
  };
}

function inPem(cert: x509.X509Certificate, key: KeyObject): KeyPair {
  return { cert: `${cert.toString("pem")}\n`, key: key.export({ type: "pkcs8", format: "pem" }).toString() };
}
