# A team's manifests, applied once Tutti is ready. ./tutti holds tutti.yaml.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: tutti
  namespace: flux-system
spec:
  interval: 10m
  sourceRef: { kind: GitRepository, name: flux-system }
  path: ./tutti
  prune: true
  wait: true
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: team-a
  namespace: flux-system
spec:
  interval: 10m
  dependsOn: [{ name: tutti }]
  sourceRef: { kind: GitRepository, name: flux-system }
  path: ./team-a
  targetNamespace: team-a
  # Of flux-system, and bound to `edit` in team-a. Without it, admission would see Flux's own rights.
  serviceAccountName: team-a
  prune: true
  # Fails at once when an object is Stalled. Leave it out where jobs may queue for longer than the timeout.
  wait: true
  timeout: 5m
