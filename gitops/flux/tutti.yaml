# Tutti itself. Replace the example.com addresses with your own.
apiVersion: v1
kind: Namespace
metadata:
  name: tutti-system
  labels: { pod-security.kubernetes.io/enforce: privileged }
  # The namespace holds the volumes, their passwords and the signing key.
  annotations: { kustomize.toolkit.fluxcd.io/prune: disabled }
---
apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata:
  name: tutti
  namespace: tutti-system
spec:
  interval: 10m
  url: https://git.example.com/platform/tutti.git
  ref: { branch: main }
---
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata:
  name: tutti
  namespace: tutti-system
spec:
  interval: 10m
  chart:
    spec:
      chart: charts/tutti
      sourceRef: { kind: GitRepository, name: tutti }
  driftDetection: { mode: enabled }
  values:
    image: { repository: registry.example.com/tutti }
