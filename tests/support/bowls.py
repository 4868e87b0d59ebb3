"""A small quadratic with a known minimiser."""

import numpy as np

CURVATURE = np.linspace(1.0, 30.0, 8)
CENTRE = np.linspace(-1.0, 2.0, 8)


def bowl(x):
    return 0.5 * np.sum(CURVATURE * (x - CENTRE) ** 2)


def bowl_grad(x):
    return CURVATURE * (x - CENTRE)


def assert_solved(res, x, atol=1e-3):
    assert res.success, f"failed: {res.message}"
    error = np.max(np.abs(res.x - x))
    assert error <= atol, f"success with x off by {error:.2g}: {res.message}"
