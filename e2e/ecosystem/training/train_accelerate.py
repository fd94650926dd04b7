"""Accelerate, which takes its place in the gang from the environment."""

from accelerate import Accelerator
from problem import STEPS, batch, report
from torch_problem import evaluate, loss_on, new_model, new_optimizer

accelerator = Accelerator(cpu=True)
plain = new_model()
model, optimizer = accelerator.prepare(plain, new_optimizer(plain))

losses: list[float] = []
for step in range(STEPS):
    losses.append(evaluate(plain))
    optimizer.zero_grad()
    accelerator.backward(loss_on(model, batch(accelerator.process_index, step)))
    optimizer.step()

report(accelerator.process_index, accelerator.num_processes, losses)
accelerator.wait_for_everyone()
accelerator.end_training()
