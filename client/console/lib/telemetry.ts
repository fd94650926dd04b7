// Loaded only where a collector is configured.
import {
  ErrorsInstrumentation,
  initializeFaro,
  SessionInstrumentation,
  WebVitalsInstrumentation,
} from "@grafana/faro-web-sdk";

let started = false;

/** Reports errors and web vitals. Addresses are cut down to the kind of page, since the rest names tenants' objects. */
export function startTelemetry(url: string, version: string): void {
  if (started) return;
  started = true;
  initializeFaro({
    url,
    app: { name: "tutti-console", version },
    instrumentations: [
      new ErrorsInstrumentation(),
      new WebVitalsInstrumentation(),
      new SessionInstrumentation(),
    ],
    preventGlobalExposure: true,
    beforeSend: (item) => JSON.parse(JSON.stringify(item).replace(/(\/console\/#\/?[a-z]*)[^"\\\s]*/g, "$1")),
  });
}
