import { z } from "zod";
import { parseDuration } from "../../core/lib/duration.ts";
import { objectName } from "../../crds/fields.ts";

const host = z.union([z.ipv4(), z.ipv6(), z.string().regex(/^(\*\.)?[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/)], {
  error: "must be a lower-case DNS name or an IP address",
});

const validity = z
  .string()
  .regex(/^(\d{1,5}[hms])+$/, { error: "must be a duration such as 2160h", abort: true })
  .refine((text) => parseDuration(text) >= 3000, "must be at least 3s");

export const certificateSettings = z
  .strictObject({
    secretName: objectName
      .default("tutti-tls")
      .describe("The Secret that Tutti keeps its CA and certificate in."),
    extraHosts: z.array(host).default([]).describe("Names and addresses to cover besides the Service's."),
    validity: validity
      .default("2160h")
      .describe("How long a certificate lasts. It is renewed with a third left."),
    files: z
      .strictObject({
        certFile: z.string().describe("The certificate, in PEM."),
        keyFile: z.string().describe("Its key."),
        caFile: z.string().optional().describe("The CA that clients are told to trust."),
      })
      .optional()
      .describe("A certificate that something else renews and sets `caBundle` for, such as cert-manager."),
  })
  .prefault({});
