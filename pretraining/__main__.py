"""Train the network on synthetic series: `python -m pretraining weights.npz`.

It needs torch 2.9 or later, and about half an hour on one core that has bfloat16 instructions.
Other processors round differently, and reach other weights of like quality.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from pretraining._examples import Examples, draw_examples
from pretraining._network import Network, loss

_BATCH = 1024
_CUTOFFS_PER_DRAW = 60_000
_LEARNING_RATE = 2.5e-3
_WARM_UP_STEPS = 40
_STEPS_PER_REPORT = 500


def batches(rng: np.random.Generator) -> Iterator[Examples]:
    """Each draw of examples is used twice, since drawing takes as long as learning."""
    latest: list[Examples] = []
    while True:
        latest = [draw_examples(_CUTOFFS_PER_DRAW, rng), *latest[:1]]
        for examples in latest:
            for rows in torch.randperm(len(examples.zero)).split(_BATCH)[:-1]:
                yield examples.take(rows)


def optimizers_of(network: Network) -> list[torch.optim.Optimizer]:
    """Muon (Jordan and others, 2024) for the hidden matrices, and Adam for the rest."""
    hidden = []
    others = []
    for name, parameter in network.named_parameters():
        is_hidden = parameter.ndim == 2 and not name.startswith("output")
        (hidden if is_hidden else others).append(parameter)
    return [
        torch.optim.Muon(hidden, weight_decay=0.05, adjust_lr_fn="match_rms_adamw", ns_steps=4),
        torch.optim.Adam(others, betas=(0.9, 0.98), fused=True),
    ]


def train(n_steps: int) -> Network:
    torch.manual_seed(0)
    source = batches(np.random.default_rng(0))
    network = Network(next(source))
    optimizers = optimizers_of(network)
    losses = []
    for step, examples in zip(range(1, n_steps + 1), source, strict=False):
        value = loss(*network(examples), examples)
        network.zero_grad()
        value.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / (n_steps + 1))
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = rate
            optimizer.step()
        losses.append(value.item())
        if step % _STEPS_PER_REPORT == 0:
            print(f"step {step}: loss {np.mean(losses[-_STEPS_PER_REPORT:]):.4f}", flush=True)
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the .npz file to write")
    parser.add_argument("--steps", type=int, default=9000)
    options = parser.parse_args()
    torch.set_num_threads(1)
    weights = train(options.steps).state_dict()
    np.savez(options.output, **{name: values.half().numpy() for name, values in weights.items()})
