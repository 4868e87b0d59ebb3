"""`pbb_adapters.torch.PBB` beside `torch.optim.LBFGS` with strong Wolfe, on one thread.

Usage: python benchmarks/torch_networks.py [--seeds 5] [--single] [NAME ...]

Both get steps of 20 iterations, tolerances of 0 and their default memory, until they have called
the closure 1,500 times. The lowest loss within those calls counts.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import math
from collections.abc import Callable
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from pbb_adapters.bench.peers import OutOfBudget
from pbb_adapters.tooling.text_output import Table
from pbb_adapters.torch import PBB

EVALUATIONS = 1500


class Task(NamedTuple):
    parameters: list[Any]
    loss: Callable[[], Any]
    bounds: tuple[float, float] | None = None


def perceptron(*widths: int) -> Any:
    pairs = itertools.pairwise(widths)
    layers = [layer for pair in pairs for layer in (nn.Linear(*pair), nn.Tanh())]
    return nn.Sequential(*layers[:-1])


def slope(values: Any, points: Any) -> Any:
    return torch.autograd.grad(values.sum(), points, create_graph=True)[0]


def poisson() -> Task:
    """A physics-informed network for u'' = f on an interval."""
    net, x = perceptron(1, 20, 20, 1), torch.linspace(-1, 1, 100)[:, None].requires_grad_()
    source = (-9 * torch.sin(3 * x) - 10 * torch.sin(6 * x)).detach()

    def loss() -> Any:
        u = net(x)
        return (slope(slope(u, x), x) - source).square().mean() + u[[0, -1]].square().mean()

    return Task(list(net.parameters()), loss)


def burgers() -> Task:
    """A physics-informed network for Burgers' equation, with a viscosity of 0.1."""
    net, across = perceptron(2, 20, 20, 20, 1), torch.linspace(-1, 1, 40)
    inside = (torch.rand(400, 2) * torch.tensor([2, 1]) - torch.tensor([1, 0])).requires_grad_()
    first = torch.stack([across, 0 * across], 1)
    walls = torch.stack([across.sign(), across.abs()], 1)

    def loss() -> Any:
        u = net(inside)[:, 0]
        ux, ut = slope(u, inside).T
        residual = ut + u * ux - 0.1 * slope(ux, inside)[:, 0]
        miss = net(first)[:, 0] + torch.sin(math.pi * across)
        return residual.square().mean() + miss.square().mean() + net(walls).square().mean()

    return Task(list(net.parameters()), loss)


def surrogate() -> Task:
    """A perceptron that imitates a smooth function of three inputs."""
    net, x = perceptron(3, 24, 24, 1), 2 * torch.rand(600, 3) - 1
    y = torch.sin(3 * x[:, 0]) * torch.exp(x[:, 1]) + x[:, 1] * x[:, 2] ** 2
    return Task(list(net.parameters()), lambda: (net(x)[:, 0] - y).square().mean())


def recurrent() -> Task:
    """A recurrent network that learns a driven, damped pendulum."""
    cell, head, forces = nn.RNN(1, 16), nn.Linear(16, 1), torch.randn(20, 32, 1)
    angle, speed, angles = torch.zeros(32, 1), torch.zeros(32, 1), []
    for force in forces:
        speed = 0.8 * speed + 0.4 * (force - torch.sin(angle))
        angles.append(angle := angle + 0.4 * speed)
    target = torch.stack(angles)
    parameters = [*cell.parameters(), *head.parameters()]
    return Task(parameters, lambda: (head(cell(forces)[0]) - target).square().mean())


def convolutional() -> Task:
    """A convolutional network that learns some steps of a reaction-diffusion equation."""
    convolutions = [nn.Conv1d(*pair, 5, padding=2) for pair in ((1, 10), (10, 10), (10, 1))]
    net = nn.Sequential(convolutions[0], nn.SiLU(), convolutions[1], nn.SiLU(), convolutions[2])
    target = states = torch.tanh(0.4 * torch.randn(24, 1, 32).cumsum(2))
    for _ in range(3):
        bends = nn.functional.pad(target, (1, 1)).diff(2)
        target = target + 0.2 * bends + 0.3 * (target - target**3)
    return Task(list(net.parameters()), lambda: (net(states) - target).square().mean())


def classifier() -> Task:
    """A ReLU network with weight decay, on classes that overlap."""
    net, x = nn.Sequential(nn.Linear(10, 32), nn.ReLU(), nn.Linear(32, 4)), torch.randn(800, 10)
    labels = (x[:, :4] * x[:, 4:8] + 0.3 * torch.randn(800, 4)).argmax(1)

    def loss() -> Any:
        decay = sum(p.square().sum() for p in net.parameters())
        return nn.functional.cross_entropy(net(x), labels) + 1e-4 * decay

    return Task(list(net.parameters()), loss)


def convex_fit() -> Task:
    """Softmax regression on correlated columns of uneven scale."""
    x = torch.randn(1000, 50).cumsum(1) * torch.logspace(-2, 0, 50)
    net, labels = nn.Linear(50, 5), (x @ torch.randn(50, 5) + 3 * torch.randn(1000, 5)).argmax(1)

    def loss() -> Any:
        return nn.functional.cross_entropy(net(x), labels) + 1e-5 * net.weight.square().sum()

    return Task(list(net.parameters()), loss)


def bounded_image() -> Task:
    """Deblurring 96 by 96 pixels within [0, 1]. LBFGS has no bounds, so the loss clamps for it."""

    def blur(image: Any) -> Any:
        return nn.functional.avg_pool2d(image, 5, stride=1, padding=2)

    truth = 1.0 * (blur(blur(torch.randn(1, 96, 96))) > 0)
    seen, pixels = blur(truth) + 0.01 * torch.randn(1, 96, 96), torch.full_like(truth, 0.5)

    def loss() -> Any:
        image = pixels.clamp(0, 1)
        roughness = sum((image.diff(dim=d).square() + 1e-4).sqrt().mean() for d in (1, 2))
        return (blur(image) - seen).square().mean() + 1e-4 * roughness

    return Task([pixels.requires_grad_()], loss, (0.0, 1.0))


NETWORKS = (poisson, burgers, surrogate, recurrent, convolutional, classifier)
TASKS = {task.__name__: task for task in (*NETWORKS, convex_fit, bounded_image)}


def train(name: str, seed: int, ours: bool) -> tuple[list[float], float]:
    """Return the loss at each call, and the seconds."""
    torch.manual_seed(seed)
    task, losses = TASKS[name](), list[float]()
    common = {"tolerance_grad": 0.0, "tolerance_change": 0.0, "line_search_fn": "strong_wolfe"}
    kind: Any = PBB if ours else torch.optim.LBFGS
    optimizer = kind(task.parameters, **common, **({"bounds": task.bounds} if ours else {}))

    def closure() -> Any:
        if len(losses) >= EVALUATIONS:
            raise OutOfBudget
        optimizer.zero_grad()
        loss = task.loss()
        loss.backward()
        losses.append(loss.item())
        return loss

    started = process_time()
    with contextlib.suppress(OutOfBudget):
        while True:
            optimizer.step(closure)
    return losses, process_time() - started


def compare(name: str, seed: int) -> list[float]:
    (ours, our_time), (theirs, their_time) = train(name, seed, True), train(name, seed, False)
    lowest = np.nanmin(ours), np.nanmin(theirs)
    level = max(lowest) * (1 + 1e-6)
    calls = [1 + np.argmax(np.array(losses) <= level) for losses in (ours, theirs)]
    return [*lowest, lowest[0] / lowest[1], calls[0] / calls[1], our_time / their_time]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TASKS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--single", action="store_true", help="float32 in place of float64")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32 if arguments.single else torch.float64)
    rows = [
        [
            name,
            *np.median([compare(name, seed) for seed in range(arguments.seeds)], axis=0).tolist(),
        ]
        for name in arguments.names or TASKS
    ]
    header = ["problem", "PBB's loss", "LBFGS's", "ratio", "calls to the higher loss", "time"]
    print(Table("PBB over LBFGS, as medians over the seeds", header, rows))


if __name__ == "__main__":
    main()
