import { X509Certificate } from "node:crypto";
import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { pause } from "../../backends/clock/pause.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { CertificateSource, ServingCertificate } from "./source.ts";

const RETRY_MS = 1000;

/** Holds the certificate in use, and emits `change` when its source has another. A failure keeps the last good one. */
export class CertificateWatcher extends EventEmitter<{ change: [] }> {
  #current: ServingCertificate | undefined;
  #problem = "not loaded yet";
  #wake = new AbortController();

  get current(): ServingCertificate | undefined {
    return this.#current;
  }

  get expiry(): Date | undefined {
    return this.#current && new X509Certificate(this.#current.cert).validToDate;
  }

  whyNotReady(): string | undefined {
    return this.#current ? undefined : `has no serving certificate: ${this.#problem}`;
  }

  /** Looks at the source again, without waiting for the next round. */
  refresh(): void {
    this.#wake.abort();
  }

  /** Runs until `signal` aborts. It never rejects. */
  async run(
    source: CertificateSource,
    options: { everyMs: number; log: Logger; signal: AbortSignal },
  ): Promise<void> {
    const { everyMs, log, signal } = options;
    signal.addEventListener("abort", () => this.refresh());
    while (!signal.aborted) {
      this.#wake = new AbortController();
      try {
        const loaded = await source.load();
        this.#problem = "";
        if (!isDeepStrictEqual(loaded, this.#current)) {
          this.#current = loaded;
          this.emit("change");
          log.info({ expires: this.expiry }, "serving with a new certificate");
        }
        await pause(everyMs, this.#wake.signal);
      } catch (error) {
        if (this.#problem !== messageOf(error))
          log.warn({ error: messageOf(error) }, "cannot load the certificate");
        this.#problem = messageOf(error);
        await pause(RETRY_MS, signal);
      }
    }
  }
}
