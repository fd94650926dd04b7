import { z } from "zod";
import { objectName } from "../crds/fields.ts";
import { gatewaySettings } from "../gateway/http/settings.ts";
import { webhookSettings } from "../webhooks/framework/server.ts";
import { certificateSettings } from "./certificates/settings.ts";

/** The configuration's keys for what every replica serves. */
export const servingSettings = {
  service: z
    .strictObject({
      name: objectName.default("tutti").describe("The Service in front of the gateway and the webhooks."),
      drainSeconds: z
        .int()
        .min(0)
        .max(10)
        .default(5)
        .describe("How long a replica serves on after it is told to stop."),
    })
    .prefault({}),
  certificates: certificateSettings,
  gateway: gatewaySettings,
  webhooks: webhookSettings,
  contents: z
    .strictObject({
      quota: z
        .string()
        .regex(/^\d{1,6}[KMGT]i$/, "must be a size such as 512Mi or 10Gi")
        .default("1Gi")
        .describe("How much UCXL content one namespace may keep, in all its versions."),
    })
    .prefault({}),
};
export type ServingConfig = z.infer<z.ZodObject<typeof servingSettings>>;
