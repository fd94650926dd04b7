import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { Capacity } from "./limits.ts";

export class GatewayMetrics {
  readonly #requests: Counter<"route" | "status">;
  readonly #seconds: Histogram<"route">;

  constructor(registry: Registry, open: { calls: Capacity; streams: Capacity; bytes: Capacity }) {
    const registers = [registry];
    this.#requests = new Counter({
      name: "tutti_gateway_requests_total",
      help: "Calls that have ended, by route and HTTP status. 499 means that the caller hung up first.",
      labelNames: ["route", "status"],
      registers,
    });
    this.#seconds = new Histogram({
      name: "tutti_gateway_request_duration_seconds",
      help: "How long calls took, other than streams and long waits.",
      labelNames: ["route"],
      buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
      registers,
    });
    const gauge = (name: string, help: string, capacity: Capacity): Gauge =>
      new Gauge({
        name,
        help,
        registers,
        collect(): void {
          this.set(capacity.used);
        },
      });
    gauge("tutti_gateway_open_calls", "Calls being answered.", open.calls);
    gauge("tutti_gateway_open_streams", "Event streams, WebSockets and long waits.", open.streams);
    gauge("tutti_gateway_buffered_bytes", "Bytes of large bodies on their way in or out.", open.bytes);
  }

  record(route: string, status: number, milliseconds?: number): void {
    this.#requests.inc({ route, status });
    if (milliseconds !== undefined) this.#seconds.observe({ route }, milliseconds / 1000);
  }
}
