# Sixteen workers with four GPUs each, all inside one NVLink domain, or none at all.
apiVersion: tutti.dev/v1
kind: GpuJob
metadata:
  name: pretrain
spec:
  workers: 16
  gpusPerWorker: 4
  gpu:
    architectures: [Blackwell]
  topology:
    required: nvlink-domain
  maxRuntime: 12h
  template:
    spec:
      tolerations: # GKE taints its Arm nodes, such as GB200. The image must be built for Arm too.
        - {key: kubernetes.io/arch, value: arm64, effect: NoSchedule}
      containers:
        - name: train
          image: example.com/train:1
          command: [torchrun, train.py]
