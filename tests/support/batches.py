"""Batches with known answers. Their functions can be pickled, so workers can have them."""

import numpy as np

TIMES = np.linspace(0, 4, 20)


def decay(x, y):
    """Half the squared misfit of a exp(-k t), with its gradient."""
    shape = np.exp(-x[:, 1:] * TIMES)
    miss = x[:, :1] * shape - y
    slopes = (miss * shape).sum(1), -x[:, 0] * (miss * shape * TIMES).sum(1)
    return (miss**2).sum(1) / 2, np.stack(slopes, 1)


def decay_value(x, y):
    return decay(x, y)[0]


def decays(count, seed=0):
    """Return the answers, and data that they fit exactly."""
    answers = np.random.default_rng(seed).uniform([1, 0.3], [3, 2], (count, 2))
    return answers, answers[:, :1] * np.exp(-answers[:, 1:] * TIMES)


def with_or_without(pair, gradient):
    """Return `fun` and `jac` as keywords."""
    return {"fun": pair, "jac": True} if gradient else {"fun": lambda *given: pair(*given)[0]}
