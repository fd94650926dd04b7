# Tutti, and a team's manifests. Replace the example.com addresses with your own.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: tutti
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/tutti.git
    targetRevision: main
    path: charts/tutti
    helm:
      valuesObject:
        image: { repository: registry.example.com/tutti }
  destination: { server: https://kubernetes.default.svc, namespace: tutti-system }
  syncPolicy:
    automated: { prune: true, selfHeal: true }
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
    managedNamespaceMetadata:
      labels: { pod-security.kubernetes.io/enforce: privileged }
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: team-a
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/team-a/jobs.git
    targetRevision: main
    path: manifests
  destination: { server: https://kubernetes.default.svc, namespace: team-a }
  syncPolicy:
    automated: { prune: true, selfHeal: true }
    syncOptions: [CreateNamespace=true]
    # On a new cluster, the first syncs fail until Tutti's CRDs and webhooks are there.
    retry:
      limit: 10
      backoff: { duration: 10s, factor: 2, maxDuration: 3m }
