"""DistributedDataParallel under torchrun."""

import argparse
import signal
from pathlib import Path

import torch
import torch.distributed as dist
from problem import STEPS, batch, report
from torch.nn.parallel import DistributedDataParallel
from torch_problem import evaluate, loss_on, new_model, new_optimizer

CHECKPOINT_EVERY = 10

parser = argparse.ArgumentParser()
parser.add_argument("--checkpoint", type=Path)
parser.add_argument("--hold-at", type=int, help="a run from the start waits at this step to be stopped")
args = parser.parse_args()

dist.init_process_group("gloo")
rank = dist.get_rank()
model = DistributedDataParallel(new_model())
optimizer = new_optimizer(model)
first = 0
if args.checkpoint and args.checkpoint.exists():
    saved = torch.load(args.checkpoint)
    model.load_state_dict(saved["model"])
    optimizer.load_state_dict(saved["optimizer"])
    first = saved["step"]

losses: list[float] = []
for step in range(first, STEPS):
    if args.checkpoint and rank == 0 and step > first and step % CHECKPOINT_EVERY == 0:
        partial = args.checkpoint.with_suffix(".partial")
        torch.save({"model": model.state_dict(), "optimizer": optimizer.state_dict(), "step": step}, partial)
        partial.replace(args.checkpoint)
    if first == 0 and step == args.hold_at:
        print("HOLDING", flush=True)
        signal.pause()
    losses.append(evaluate(model.module))
    optimizer.zero_grad()
    loss_on(model, batch(rank, step)).backward()
    optimizer.step()

report(rank, dist.get_world_size(), losses)
dist.barrier()
dist.destroy_process_group()
