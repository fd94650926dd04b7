# The smallest GpuJob: one worker trains a small model on one GPU of any kind.
# It fails without a GPU, unless the container has ALLOW_CPU=1.
#   kubectl apply -f examples/one-gpu.yaml
#   kubectl logs -f -l tutti.dev/job=one-gpu
apiVersion: v1
kind: ConfigMap
metadata:
  name: one-gpu
data:
  train.py: |
    import os
    import sys

    import torch

    on_gpu = torch.cuda.is_available()
    if not on_gpu and os.environ.get("ALLOW_CPU") != "1":
        sys.exit("PyTorch finds no GPU. To run on the CPU instead, set ALLOW_CPU=1.")
    device = "cuda" if on_gpu else "cpu"
    print("training on", torch.cuda.get_device_name() if on_gpu else "the CPU")

    torch.manual_seed(0)
    inputs = torch.rand(4096, 1, device=device) * 6 - 3
    targets = torch.sin(inputs)
    model = torch.nn.Sequential(torch.nn.Linear(1, 64), torch.nn.Tanh(), torch.nn.Linear(64, 1)).to(device)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01)

    for step in range(1, 501):
        loss = torch.nn.functional.mse_loss(model(inputs), targets)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if step % 100 == 0:
            print(f"step {step}: loss {loss.item():.5f}")
---
apiVersion: tutti.dev/v1
kind: GpuJob
metadata:
  name: one-gpu
spec:
  maxRuntime: 30m
  template:
    spec:
      tolerations: # GKE taints its Arm nodes, such as GB200. The image is built for Arm too.
        - {key: kubernetes.io/arch, value: arm64, effect: NoSchedule}
      containers:
        - name: train
          image: nvcr.io/nvidia/pytorch:25.10-py3
          command: [python, -u, /program/train.py]
          volumeMounts:
            - {name: program, mountPath: /program}
      volumes:
        - {name: program, configMap: {name: one-gpu}}
