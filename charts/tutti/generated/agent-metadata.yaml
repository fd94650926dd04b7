# Written by `npm run generate`. Do not edit.
labels:
  - tutti.dev/gpu.architecture
  - tutti.dev/gpu.model
  - tutti.dev/gpu.memory-mib
  - tutti.dev/gpu.coherent-memory
  - tutti.dev/nvlink-domain
labelPrefix: weka.tutti.dev/
annotations:
  - tutti.dev/inventory
