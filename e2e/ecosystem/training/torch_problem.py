"""The problem in PyTorch's terms."""

import numpy as np
import torch
from problem import FEATURES, RATE, held_out


def new_model() -> torch.nn.Module:
    torch.manual_seed(0)
    return torch.nn.Linear(FEATURES, 1)


def new_optimizer(model: torch.nn.Module) -> torch.optim.Optimizer:
    # With momentum, a checkpoint has to hold the optimizer too.
    return torch.optim.SGD(model.parameters(), lr=RATE, momentum=0.5)


def loss_on(model: torch.nn.Module, data: tuple[np.ndarray, np.ndarray]) -> torch.Tensor:
    inputs, targets = map(torch.from_numpy, data)
    return torch.nn.functional.mse_loss(model(inputs), targets)


@torch.no_grad()
def evaluate(model: torch.nn.Module) -> float:
    return loss_on(model, held_out()).item()
