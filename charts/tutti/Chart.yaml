apiVersion: v2
name: tutti
description: A Kubernetes operator for teams of agents and people that share a GPU cluster
type: application
version: 0.1.0
appVersion: 0.1.0
# Admission policies, and node names in ServiceAccount tokens, need 1.30.
kubeVersion: ">=1.30.0-0"
keywords: [gpu, gang-scheduling, nvlink, operator]
annotations:
  artifacthub.io/license: Apache-2.0
