import { parseArgs } from "node:util";
import { pino } from "pino";
import { messageOf } from "../core/lib/errors.ts";
import { loadConfig } from "./config.ts";
import { runOperator } from "./operator.ts";

/** Less than the 30 s that Kubernetes gives a pod. */
const SHUTDOWN_MS = 25_000;

const log = pino({ timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } });
const stop = new AbortController();

for (const signal of ["SIGTERM", "SIGINT"]) {
  process.on(signal, () => {
    stop.abort(new Error("the operator is shutting down"));
    setTimeout(() => {
      log.error("could not stop cleanly in time");
      process.exit(1);
    }, SHUTDOWN_MS);
  });
}

try {
  const { values } = parseArgs({ options: { config: { type: "string" } } });
  const config = loadConfig(values.config);
  log.level = config.logLevel;
  await runOperator(config, log, stop.signal);
  process.exit(0);
} catch (error) {
  log.fatal(messageOf(error));
  process.exit(1);
}
