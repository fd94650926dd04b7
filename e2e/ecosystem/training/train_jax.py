"""JAX, with one batch that is sharded over the gang."""

import os

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from problem import FEATURES, RATE, STEPS, batch, held_out, report

jax.distributed.initialize(
    num_processes=int(os.environ["JAX_NUM_PROCESSES"]),
    process_id=int(os.environ["JAX_PROCESS_ID"]),
    cluster_detection_method="deactivate",
)
mesh = Mesh(np.array(jax.devices()), "workers")
sharded = NamedSharding(mesh, PartitionSpec("workers"))
replicated = NamedSharding(mesh, PartitionSpec())


def loss(weights: jax.Array, inputs: jax.Array, targets: jax.Array) -> jax.Array:
    return ((inputs @ weights - targets) ** 2).mean()


@jax.jit(out_shardings=replicated)
def descend(weights: jax.Array, inputs: jax.Array, targets: jax.Array) -> jax.Array:
    return weights - RATE * jax.grad(loss)(weights, inputs, targets)


weights = jax.make_array_from_process_local_data(replicated, np.zeros((FEATURES, 1), np.float32))
losses: list[float] = []
for step in range(STEPS):
    losses.append(float(loss(np.asarray(weights), *held_out())))
    own = batch(jax.process_index(), step)
    weights = descend(weights, *(jax.make_array_from_process_local_data(sharded, part) for part in own))

report(jax.process_index(), jax.process_count(), losses)
