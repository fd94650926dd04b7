/** Differences from the release that are meant, as the test words them, each with why no user is harmed. */
export const EXCEPTIONS: Record<string, string> = {
  'chart values.agent.devicePlugin has its default changed from true to "auto"':
    "The old default displaced a working plugin. Where there is no other, `auto` does as `true` did.",
  'command tutti-agent --device-plugin has its default changed from "true" to "auto"':
    "As for the chart's value.",
};
