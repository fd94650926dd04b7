# Four nodes of one NVLink domain sum a tensor over 16 GPUs, check the result and report the bandwidth.
# torchrun needs no flags: Tutti gives each worker its rank, the gang's size and the address of rank 0.
# It fails without a GPU, unless the container has ALLOW_CPU=1.
#   kubectl apply -f examples/all-reduce.yaml
#   kubectl logs -f -l tutti.dev/job=all-reduce,tutti.dev/rank=0
apiVersion: v1
kind: ConfigMap
metadata:
  name: all-reduce
data:
  all_reduce.py: |
    import os
    import sys
    import time

    import torch
    import torch.distributed as dist

    on_gpu = torch.cuda.is_available()
    if not on_gpu and os.environ.get("ALLOW_CPU") != "1":
        sys.exit("PyTorch finds no GPU. To run on the CPU instead, set ALLOW_CPU=1.")
    device = torch.device("cuda", int(os.environ["LOCAL_RANK"])) if on_gpu else torch.device("cpu")
    if on_gpu:
        torch.cuda.set_device(device)
    dist.init_process_group("nccl" if on_gpu else "gloo")
    rank, world = dist.get_rank(), dist.get_world_size()

    tensor = torch.full((2**28 if on_gpu else 2**18,), float(rank), device=device)
    dist.all_reduce(tensor)
    assert (tensor == sum(range(world))).all(), "the sum is wrong"

    rounds = 20
    tensor.zero_()
    dist.barrier()
    start = time.perf_counter()
    for _ in range(rounds):
        dist.all_reduce(tensor)
    if on_gpu:
        torch.cuda.synchronize()
    seconds = (time.perf_counter() - start) / rounds

    if rank == 0:
        # Bus bandwidth, as nccl-tests defines it, so that gangs of different sizes can be compared.
        bandwidth = tensor.nbytes * 2 * (world - 1) / world / seconds
        print(f"{world} ranks summed {tensor.nbytes >> 20} MiB correctly, at {bandwidth / 1e9:.2f} GB/s")
    dist.destroy_process_group()
---
apiVersion: tutti.dev/v1
kind: GpuJob
metadata:
  name: all-reduce
spec:
  workers: 4
  gpusPerWorker: 4
  topology:
    required: nvlink-domain # Where each node is a domain of its own, as with H100, write `preferred: block`.
  maxRuntime: 30m
  template:
    spec:
      tolerations: # GKE taints its Arm nodes, such as GB200. The image is built for Arm too.
        - {key: kubernetes.io/arch, value: arm64, effect: NoSchedule}
      containers:
        - name: all-reduce
          image: nvcr.io/nvidia/pytorch:25.10-py3
          command: [torchrun, /program/all_reduce.py]
          volumeMounts:
            - {name: program, mountPath: /program}
            - {name: shared-memory, mountPath: /dev/shm} # NCCL needs more than a container's 64 MiB.
      volumes:
        - {name: program, configMap: {name: all-reduce}}
        - {name: shared-memory, emptyDir: {medium: Memory}}
