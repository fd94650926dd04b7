import { readFile } from "node:fs/promises";
import { readPair } from "./renewal.ts";
import type { CertificateSource, ServingCertificate } from "./source.ts";

export interface CertificateFiles {
  certFile: string;
  keyFile: string;
  caFile?: string | undefined;
}

/** A certificate that someone else renews, such as cert-manager. */
export function fromFiles({ certFile, keyFile, caFile }: CertificateFiles): CertificateSource {
  return {
    async load(): Promise<ServingCertificate> {
      const pair = { cert: await readFile(certFile, "utf8"), key: await readFile(keyFile, "utf8") };
      if (!readPair(pair))
        throw new Error(`${certFile} and ${keyFile} are not a PEM certificate and its key`);
      return { ...pair, ca: caFile ? await readFile(caFile, "utf8") : "" };
    },
  };
}
