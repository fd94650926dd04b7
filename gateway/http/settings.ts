import { z } from "zod";

const origin = z
  .string()
  .refine(
    (text) => URL.parse(text)?.origin === text,
    "must be an origin with no path, such as https://example.com",
  );

export const gatewaySettings = z
  .strictObject({
    host: z.string().optional().describe("The address that the gateway listens on. Default: all."),
    port: z.int().min(1).max(65_535).default(8443).describe("Its port."),
    url: z
      .url({ protocol: /^https$/ })
      .optional()
      .describe("Where pods are told to call. Default: the Service."),
    aggregatedApi: z.boolean().default(true).describe("Whether calls may come through the API server."),
    corsOrigins: z.array(origin).default([]).describe("The web origins whose pages may call."),
    reviewSeconds: z
      .int()
      .min(1)
      .max(10)
      .default(10)
      .describe("How long an answer about access is trusted, and how often streams are checked again."),
    requestsPerSecond: z.int().min(1).default(20_000).describe("For each caller, on each replica."),
    maxCalls: z
      .int()
      .min(1)
      .default(1024)
      .describe("Calls that a replica answers at once. One caller gets half."),
    maxStreams: z
      .int()
      .min(1)
      .default(10_000)
      .describe("Streams and long waits on a replica. One caller gets half."),
  })
  .prefault({});
export type GatewaySettings = z.infer<typeof gatewaySettings>;
