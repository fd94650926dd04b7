/** Differences from the release that are meant, as the test words them, each with why no user is harmed. */
export const EXCEPTIONS: Record<string, string> = {
  'chart values.agent.devicePlugin has its default changed from true to "auto"':
    "The old default displaced a working plugin. Where there is no other, `auto` does as `true` did.",
  'command tutti-agent --device-plugin has its default changed from "true" to "auto"':
    "As for the chart's value.",
  'chart values.agent.resources.requests has its default changed from {"cpu":"20m","memory":"150Mi"} to {"cpu":"0","memory":"0"}':
    "At the agent's priority, a request could preempt a running pod on a full node.",
  'chart values.agent.affinity has its default changed from {} to {"nodeAffinity":{"requiredDuringSchedulingIgnoredDuringExecution":{"nodeSelectorTerms":[{"matchExpressions":[{"key":"eks.amazonaws.com/compute-type","operator":"NotIn","values":["fargate"]},{"key":"type","operator":"NotIn","values":["virtual-kubelet"]}]}]}}}':
    "The agent could never run on such nodes, and its pending pods held up the install.",
};
