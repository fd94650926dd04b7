import { z } from "zod";

export const consoleSettings = z
  .strictObject({
    collectorUrl: z
      .url({ protocol: /^https?$/, hostname: /^[a-z0-9.-]+$/ })
      .optional()
      .describe("A Grafana Faro collector, to which browsers report errors and web vitals. Default: none."),
  })
  .prefault({});
export type ConsoleSettings = z.infer<typeof consoleSettings>;
