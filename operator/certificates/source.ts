import type { KeyPair } from "./issue.ts";

/** What the gateway and the webhooks serve with. */
export interface ServingCertificate extends KeyPair {
  /** What a client should trust. Empty when that is the system's own roots. */
  ca: string;
}

/** Where the certificate comes from. */
export interface CertificateSource {
  /** The certificate to serve with now. It is called often, and should be cheap when nothing has changed. */
  load(): Promise<ServingCertificate>;
}
