"""Solve a problem."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from time import perf_counter

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from ..bench import plots
from ..plain import to_json
from ..scipy.program import make_program
from ..spectral.options import parse_options
from ..spectral.solve import Interrupted, solve
from .arguments import add_target, load_target, solver_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser, "pbb solve obstacle --n 90000 --rule bbq -o gtol=1e-8 maxtime=20")
    parser.add_argument("--plot", metavar="FILE", help="draw the convergence (needs matplotlib)")


def run(arguments: argparse.Namespace) -> int:
    given = solver_options(arguments)
    if arguments.plot:
        plots.check_destination(arguments.plot)
        given["history"] = True
    options = parse_options(given)
    problem = load_target(arguments)
    program = make_program(problem.value_and_gradient, problem.x0, jac=True, bounds=problem.bounds)
    about = {"problem": problem.name, "n": problem.n, "rule": given.get("rule", "pbb").lower()}

    started = perf_counter()
    with tqdm(disable=options.disp or None, leave=False, delay=0.5) as bar:

        def advance(state: OptimizeResult) -> None:
            bar.set_postfix_str(f"objective {state.fun:.8g}", refresh=False)
            bar.update()

        log = partial(print, file=sys.stderr if arguments.json else sys.stdout)
        try:
            result = solve(program, options, None if bar.disable else advance, log)
        except Interrupted as interrupt:
            result = interrupt.result
    seconds = perf_counter() - started

    if arguments.json:
        print(to_json({**about, **result, "seconds": seconds}))
    else:
        lines = {**about, **_summary(result), "seconds": f"{seconds:.3g}"}
        print("\n".join(f"{name:20}{value}" for name, value in lines.items()))
    if arguments.plot:
        title = "{problem}, n = {n}, rule {rule}".format(**about)
        plots.save_convergence(result.history, title, arguments.plot)
    return 0 if result.success else 1


def _summary(result: OptimizeResult) -> dict[str, object]:
    shown = np.array2string(result.x, threshold=12, edgeitems=3, max_line_width=200)
    return {
        "status": f"{result.status}: {result.message}",
        "objective": f"{result.fun:.12g}",
        "projected gradient": f"{result.optimality:.3g}",
        "x" if result.success else "best x": shown
        + ("  (--json has all)" if "..." in shown else ""),
        "iterations": result.nit,
        "evaluations": result.nfev,
    }
