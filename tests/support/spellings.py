"""Every way to write a limit that is never reached, for problems of any size."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from pbb_adapters import pbb

SPELLINGS = ["none", "bounds", "singletons", "one row", "two rows", "curved", "dict", "project"]


def solve_as(spelling, fun, x0, far, jac=True, **options):
    """Minimise under limits at `far`, which may differ between the variables."""
    n = len(x0)
    far = np.broadcast_to(far, n).astype(float)
    rows = np.zeros((2, n))
    rows[:, :2] = np.array([[1, 1], [1, -1]]) / far[:2]
    given = {
        "bounds": {"bounds": Bounds(-far, far)},
        "singletons": {"constraints": LinearConstraint(sparse.identity(n), -far, far)},
        "one row": {"constraints": LinearConstraint(rows[:1], -np.inf, 2)},
        "two rows": {"constraints": LinearConstraint(rows, -np.inf, 2)},
        "curved": {
            "constraints": NonlinearConstraint(
                lambda x: np.sum((x / far) ** 2), -np.inf, n, lambda x: 2 * x / far**2
            )
        },
        "dict": {"constraints": {"type": "ineq", "fun": lambda x: 2 - rows @ x}},
    }.get(spelling, {})
    if spelling == "project":
        options["project"] = lambda x: x.clip(-far, far)
    with np.errstate(all="ignore"):
        return minimize(fun, x0, jac=jac, method=pbb, options=options, **given)
