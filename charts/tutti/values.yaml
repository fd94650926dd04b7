# docs/cluster/install.md explains the choices. A name that is not known is refused.

# One image for the operator and the agent. None is published yet: build it from the Dockerfile.
image:
  repository: tutti
  # Default: the chart's appVersion.
  tag: ""
  # sha256:…, which wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
# For every pod of the chart, such as [{name: registry}].
imagePullSecrets: []

crds:
  # They are upgraded with the chart and survive an uninstall. False if you apply crds/ yourself.
  enabled: true

rbac:
  # Adds tutti-viewer, tutti-editor and tutti-admin to Kubernetes' own view, edit and admin.
  aggregate: true

# The operator's settings. docs/reference/settings.md lists them, with their defaults.
config: {}
#  logLevel: debug
#  controllers: {enabled: [GpuJob]}
#  topology: {blockLabel: example.com/block}

operator:
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  podSecurityContext: {runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# A second Service, `tutti-external`, for callers outside the cluster. It leads to the gateway alone.
# Add its address to config.certificates.extraHosts.
externalService:
  enabled: false
  type: LoadBalancer
  annotations: {}

apiService:
  # Lets the CLI reach the gateway with a kubeconfig alone. While no operator runs, no namespace can finish deleting.
  enabled: true

certManager:
  # False: the operator issues and renews its own certificate.
  enabled: false
  # Such as {kind: ClusterIssuer, name: internal}; it must fill in ca.crt. Default: a CA made for Tutti.
  issuerRef: {}

agent:
  enabled: true
  # Whether the agent offers GPUs to the kubelet: true, false, or auto, which leaves a node to any other GPU device
  # plugin and to NVIDIA's DRA driver. It describes and watches the GPUs in any case.
  devicePlugin: auto
  # The kubelet's --root-dir. Device plugins stay in /var/lib/kubelet whatever it is.
  kubeletDir: /var/lib/kubelet
  # How containers get GPUs: auto, cdi or env.
  injection: auto
  # Further XIDs that leave a GPU healthy.
  ignoreXids: []
  runtimeClassName: ""
  resources:
    # It uses about 100 MiB. With a request, its priority would evict a pod from every node that is full.
    requests: {cpu: "0", memory: "0"}
    limits: {memory: 512Mi}
  # Other settings of docs/cluster/node-agent.md, such as [{name: TUTTI_IMEX_CHANNEL, value: none}].
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  priorityClassName: system-node-critical
  nodeSelector: {kubernetes.io/os: linux}
  tolerations: [{operator: Exists}]
  # Virtual nodes run no DaemonSet, and `helm install --wait` would wait for them.
  affinity:
    nodeAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        nodeSelectorTerms:
          - matchExpressions:
              - {key: eks.amazonaws.com/compute-type, operator: NotIn, values: [fargate]}
              - {key: type, operator: NotIn, values: [virtual-kubelet]}

# Logs need NATS and etcd. Leases need etcd. GpuJobs need neither.
nats:
  enabled: true
  # 1 or 3. This and `storage` are fixed at the first install.
  replicas: 1
  storage: {size: 20Gi, className: ""}
  image: {repository: docker.io/library/nats, tag: 2.15.3-alpine, digest: "", pullPolicy: IfNotPresent}
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}
  podAnnotations: {}
  podLabels: {}
  podSecurityContext: {runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # With `urls`, the chart runs no NATS. Each Secret is in the release's namespace.
  external:
    urls: []
    user: ""
    # One of these three, with the key `password`, `token` or `creds`.
    passwordSecret: ""
    tokenSecret: ""
    credsSecret: ""
    # With the key `ca.crt`.
    caSecret: ""
    # With the keys `tls.crt` and `tls.key`.
    clientCertificateSecret: ""

etcd:
  enabled: true
  # 1 or 3. This and `storage` are fixed at the first install.
  replicas: 1
  storage: {size: 8Gi, className: ""}
  image: {repository: gcr.io/etcd-development/etcd, tag: v3.7.4, digest: "", pullPolicy: IfNotPresent}
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 2Gi}
  podAnnotations: {}
  podLabels: {}
  podSecurityContext: {runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # As for NATS. Never the cluster's own etcd.
  external:
    urls: []
    user: ""
    passwordSecret: ""
    caSecret: ""
    clientCertificateSecret: ""

# A Secret whose key `apiKey` goes to the language model of config.llm.
llmApiKeySecret: ""

# Who may grant the capacity of a Lease with `spec.license`.
licenseAuthorities: []
#  - name: main
#    url: https://licenses.example.com
#    clusterId: production
#    licenseSecret: license  # with the key `licenseId`
#    caSecret: ""            # with the key `ca.crt`
#    namespaces: ["*"]

networkPolicy:
  enabled: true
  # Who may read the metrics of the operator and the agent.
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

# These two need the Prometheus Operator's CRDs. See docs/cluster/monitoring.md.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's dashboard sidecar.
grafanaDashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
