import { z } from "zod";
import { dependencyRule } from "../../core/session/dependencies.ts";
import { escalationSettings } from "./escalation-hook.ts";

export const sessionSettings = z
  .strictObject({
    escalationWebhook: escalationSettings.optional(),
    dependencyRules: z
      .array(dependencyRule)
      .max(64)
      .default([])
      .describe("Rules to add to the four built in."),
  })
  .prefault({});
