"""One problem, said in many ways: the verdicts of pbb beside those of SciPy's own methods.

Arguments: the number of seeds, and the first. SciPy's method is SLSQP with constraints, and else
L-BFGS-B. All have their default options.
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from typing import Any

from pbb_adapters import pbb
from pbb_adapters.bench.problems.restated import WRONG, Statement, restate, restatements
from pbb_adapters.bench.profiles import geometric_mean
from pbb_adapters.tooling.text_output import Table

#: A failure at a smaller error has denied a right answer, unless a tolerance was set.
_RIGHT = 1e-5
_OUTCOMES = ("right", "false success", "denied", "unsolved")


def outcome(statement: Statement, result: Any) -> str:
    error = statement.error(result.x)
    if not error <= WRONG:
        return "false success" if result.success else "unsolved"
    return "denied" if not result.success and error <= _RIGHT and not statement.tol else "right"


def main(count: int = 20, first: int = 1000) -> None:
    warnings.simplefilter("ignore")
    runs: dict[str, list[tuple[str, int]]] = {"pbb": [], "L-BFGS-B or SLSQP": []}
    for seed in range(first, first + count):
        for job, ways in restatements(seed):
            statement = restate(job, ways, seed)
            assert statement is not None
            peer = "SLSQP" if statement.problem.rows else "L-BFGS-B"
            for own, method in zip(runs.values(), (pbb, peer), strict=True):
                result = statement.solve(method)
                own.append((outcome(statement, result), result.nfev))
    rows = []
    for name, own in runs.items():
        counts, calls = Counter(kind for kind, _ in own), geometric_mean(n for _, n in own)
        rows.append([name, len(own), *(counts[kind] for kind in _OUTCOMES), f"{calls:.0f}"])
    print(Table("Restated problems", ["solver", "runs", *_OUTCOMES, "evaluations"], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
