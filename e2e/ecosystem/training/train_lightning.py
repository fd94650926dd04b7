"""Lightning, started with plain `python`. It starts a process for each further device itself."""

import argparse

import lightning
import torch
from problem import STEPS, batch, report
from torch_problem import evaluate, loss_on, new_model, new_optimizer


class Regression(lightning.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        self.model = new_model()
        self.losses: list[float] = []

    def training_step(self, step: int) -> torch.Tensor:
        self.losses.append(evaluate(self.model))
        return loss_on(self.model, batch(self.global_rank, step))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return new_optimizer(self.model)


parser = argparse.ArgumentParser()
parser.add_argument("--nodes", type=int, required=True)
parser.add_argument("--devices", type=int, required=True)
args = parser.parse_args()

trainer = lightning.Trainer(
    accelerator="cpu",
    strategy="ddp",
    num_nodes=args.nodes,
    devices=args.devices,
    max_epochs=1,
    barebones=True,
)
module = Regression()
trainer.fit(module, train_dataloaders=range(STEPS))
report(trainer.global_rank, trainer.world_size, module.losses)
trainer.strategy.barrier()
