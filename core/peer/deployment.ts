import { createHash } from "node:crypto";
import { ownedBy } from "../../crds/kubernetes/resource.ts";
import { PEER_LABEL, type Peer, type PeerSpec, peers } from "../../crds/schemas/peer.ts";
import { withDefaults } from "../gpujob/launcher-variables.ts";
import { accountOf } from "./identity.ts";

/** Of all that Tutti wrote, so that an unchanged Deployment is not written again. */
export const HASH_ANNOTATION = "tutti.dev/hash";

export interface PeerDeployment {
  metadata: {
    name: string;
    namespace: string | undefined;
    annotations: Record<string, string>;
    [field: string]: unknown;
  };
  [field: string]: unknown;
}

export function deploymentName({ metadata }: Peer): string {
  return `peer-${metadata.name}`;
}

/** One pod, and never an old and a new one together: the second would be refused. */
export function deploymentOf(
  peer: Peer,
  template: NonNullable<PeerSpec["template"]>,
  gateway: { url: string; caBundle: string },
): PeerDeployment {
  const { name, namespace = "" } = peer.metadata;
  const labels = { [PEER_LABEL]: name };
  const variables = {
    TUTTI_PEER: name,
    TUTTI_NAMESPACE: namespace,
    TUTTI_GATEWAY: gateway.url,
    ...(gateway.caBundle && { TUTTI_CA: gateway.caBundle }),
  };
  const containers = template.spec.containers.map((container) => ({
    ...container,
    env: withDefaults(Array.isArray(container.env) ? container.env : [], variables),
  }));
  const spec = {
    replicas: 1,
    strategy: { type: "Recreate" },
    revisionHistoryLimit: 1,
    selector: { matchLabels: labels },
    template: {
      metadata: { ...template.metadata, labels: { ...template.metadata?.labels, ...labels } },
      spec: {
        automountServiceAccountToken: true,
        ...template.spec,
        containers,
        serviceAccountName: accountOf(peer),
      },
    },
  };
  const annotations = { [HASH_ANNOTATION]: createHash("sha256").update(JSON.stringify(spec)).digest("hex") };
  return {
    metadata: {
      name: deploymentName(peer),
      namespace,
      labels,
      annotations,
      ownerReferences: [ownedBy(peers, peer)],
    },
    spec,
  };
}
