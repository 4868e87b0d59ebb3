"""Problems and rules for benchmarks, in a module that worker processes can import."""

import os

import numpy as np


class Parabola:
    x0 = np.zeros(3)

    def __init__(self, name="parabola"):
        self.name = name

    def value_and_gradient(self, x):
        if self.name == "raises":
            raise KeyError("no data")
        if self.name == "crashes":
            os._exit(3)
        if self.name == "interrupts":
            raise KeyboardInterrupt
        return np.sum([1, 2, 3] * (x - 1) ** 2), [2, 4, 6] * (x - 1)


class Lifted(Parabola):
    """So high that L-BFGS-B sees no decrease, and calls that convergence."""

    def value_and_gradient(self, x):
        value, gradient = super().value_and_gradient(x)
        return 1e15 + value, gradient


class Half:
    def step(self, ss, sy, yy):
        return 0.5 * (ss / sy + sy / yy)
