import { X509Certificate } from "node:crypto";

/** Beside a client's `ca`: an intermediate CA is then a trust anchor by itself, as it is for Go. */
export const ANY_ANCHOR = { allowPartialTrustChain: true } as const;

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
/** OpenSSL's trust settings, in DER: SEQUENCE { SEQUENCE { id-kp-clientAuth } }. */
const TRUSTED_FOR_CLIENTS = Buffer.from("300c300a06082b06010505070302", "hex");

/** The same for a server's `ca`. Node's servers drop `allowPartialTrustChain`, so each CA is marked as trusted. */
export function clientAnchors(bundle: string): string[] {
  return (bundle.match(CERTIFICATE) ?? []).flatMap((pem) => {
    try {
      const der = Buffer.concat([new X509Certificate(pem).raw, TRUSTED_FOR_CLIENTS]);
      const lines = der.toString("base64").replace(/.{1,64}/g, "$&\n");
      return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
    } catch {
      // One that is damaged vouches for nobody, and the others still count.
      return [];
    }
  });
}
