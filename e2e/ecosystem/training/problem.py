"""A small regression that every trainer here solves, and the line in which each reports."""

import json
import sys

import numpy as np

FEATURES = 8
STEPS = 40
RATE = 0.05
WEIGHTS = np.arange(FEATURES, dtype=np.float32).reshape(-1, 1)


def samples(seed: list[int]) -> tuple[np.ndarray, np.ndarray]:
    inputs = np.random.default_rng(seed).standard_normal((32, FEATURES), dtype=np.float32)
    return inputs, inputs @ WEIGHTS


def batch(rank: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Different on each rank, so the ranks agree only if they exchange gradients."""
    return samples([1, rank, step])


def held_out() -> tuple[np.ndarray, np.ndarray]:
    return samples([0])


def report(rank: int, world: int, losses: list[float]) -> None:
    # One write, since the processes of a worker share its log.
    sys.stdout.write(f"REPORT {json.dumps({'rank': rank, 'world': world, 'losses': losses})}\n")
    sys.stdout.flush()
