# Two workers stream the files of a folder on Weka into their GPUs, each its own share, under restricted Pod Security.
# Change `filesystem` and `subPath` to a folder of yours that user 1000 may read.
# It fails without a GPU, unless the container has ALLOW_CPU=1.
#   kubectl apply -f examples/weka-stream.yaml
#   kubectl logs -f -n weka-example -l tutti.dev/job=weka-stream
apiVersion: v1
kind: Namespace
metadata:
  name: weka-example
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# A job may mount only the filesystems that its queue lists.
apiVersion: tutti.dev/v1
kind: GpuQueue
metadata:
  name: weka-example
spec:
  namespaces: [weka-example]
  wekaFilesystems: [datasets]
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: weka-stream
  namespace: weka-example
data:
  stream.py: |
    import os
    import sys
    import time
    from collections.abc import Iterator
    from pathlib import Path

    import torch
    from torch.utils.data import DataLoader, IterableDataset, get_worker_info

    CHUNK_BYTES = 16 * 2**20
    READERS = 4


    class Chunks(IterableDataset):
        """Large sequential reads of several files at once, which is what a parallel filesystem is fast at."""

        def __init__(self, files: list[Path]) -> None:
            self.files = files

        def __iter__(self) -> Iterator[torch.Tensor]:
            reader = get_worker_info()
            for path in self.files[reader.id :: reader.num_workers]:
                with open(path, "rb") as file:
                    while chunk := file.read(CHUNK_BYTES):
                        yield torch.frombuffer(bytearray(chunk), dtype=torch.uint8)


    if __name__ == "__main__":
        rank, world = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
        on_gpu = torch.cuda.is_available()
        if not on_gpu and os.environ.get("ALLOW_CPU") != "1":
            sys.exit("PyTorch finds no GPU. To run on the CPU instead, set ALLOW_CPU=1.")
        files = sorted(path for path in Path(sys.argv[1]).rglob("*") if path.is_file())
        if not files:
            sys.exit(f"{sys.argv[1]} holds no files")
        share = files[rank::world]

        start, total = time.perf_counter(), 0
        for chunk in DataLoader(Chunks(share), batch_size=None, num_workers=READERS, pin_memory=on_gpu):
            batch = chunk.to("cuda" if on_gpu else "cpu", non_blocking=True)
            total += batch.numel()  # A training step goes here.
        rate = total / (time.perf_counter() - start)
        print(f"rank {rank} read {len(share)} files, {total} bytes, at {rate / 1e9:.2f} GB/s")
---
apiVersion: tutti.dev/v1
kind: GpuJob
metadata:
  name: weka-stream
  namespace: weka-example
spec:
  workers: 2
  maxRuntime: 1h
  weka:
    - {filesystem: datasets, mountPath: /data, subPath: llm, readOnly: true}
  template:
    spec:
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      tolerations: # GKE taints its Arm nodes, such as GB200. The image is built for Arm too.
        - {key: kubernetes.io/arch, value: arm64, effect: NoSchedule}
      containers:
        - name: stream
          image: nvcr.io/nvidia/pytorch:25.10-py3
          command: [python, -u, /program/stream.py, /data]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: program, mountPath: /program}
            - {name: shared-memory, mountPath: /dev/shm} # The readers hand their chunks over here.
      volumes:
        - {name: program, configMap: {name: weka-stream}}
        - {name: shared-memory, emptyDir: {medium: Memory}}
