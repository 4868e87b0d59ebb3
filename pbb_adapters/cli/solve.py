"""Solve a problem."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from time import perf_counter

from scipy.optimize import OptimizeResult
from tqdm import tqdm

from ..bench import plots
from ..foundation.core.text import printable
from ..foundation.core.vectors import Vector
from ..solver.configure import parse_options
from ..solver.driver import Interrupted
from ..solver.monitor import describe_steps
from ..tooling.target import Target
from ..tooling.text_output import to_json
from .arguments import add_target, load_target, solver_options


def configure(parser: argparse.ArgumentParser) -> None:
    add_target(parser, "pbb solve obstacle --n 90000 --rule bbq -o gtol=1e-8 maxtime=20")
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="save the solve there, and go on from it"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the convergence (needs matplotlib)")


def run(arguments: argparse.Namespace) -> int:
    given = solver_options(arguments)
    if arguments.checkpoint is not None:
        given["checkpoint"] = arguments.checkpoint
    if arguments.plot:
        plots.check_destination(arguments.plot)
        given["history"] = True
    options = parse_options(given)
    target = Target.of(load_target(arguments), arguments.target)
    about = {"problem": target.name, "n": target.x0.size, "rule": given.get("rule", "pbb").lower()}

    started = perf_counter()
    with tqdm(disable=options.disp or None, leave=False, delay=0.5) as bar:

        def advance(state: OptimizeResult) -> None:
            bar.set_postfix_str(f"objective {state.fun:.8g}", refresh=False)
            bar.update()

        log = partial(print, file=sys.stderr if arguments.json else sys.stdout)
        try:
            result = target.solve(given, None if bar.disable else advance, log)
        except Interrupted as interrupt:
            result = interrupt.result
    seconds = perf_counter() - started

    if arguments.json:
        del result["hess_inv"], result["state"]
        print(to_json({**about, **result, **target.names, "seconds": seconds}))
    else:
        lines = {**about, **_summary(result, target), "seconds": f"{seconds:.3g}"}
        print("\n".join(f"{name:20}{printable(str(value))}" for name, value in lines.items()))
    if arguments.plot:
        title = "{problem}, n = {n}, rule {rule}".format(**about)
        plots.save_convergence(result.history, printable(title), arguments.plot)
    return 0 if result.success else 1


def _listing(values: Vector, names: Sequence[str] | None) -> str:
    count = 12 if values.size <= 12 else 4
    shown = [f"{value:.8g}" for value in values[:count]]
    if names:
        shown = [f"{name} = {text}" for name, text in zip(names, shown, strict=False)]
    return ", ".join(shown + ["... (--json has all)"] * (values.size > count))


def _summary(result: OptimizeResult, target: Target) -> dict[str, object]:
    lines: dict[str, object] = {
        "status": f"{result.status}: {result.message}",
        "objective": f"{result.fun:.12g}",
        "projected gradient": f"{result.optimality:.3g}",
        "x" if result.success else "best x": _listing(result.x, target.names.get("variable_names")),
    }
    if len(result.get("duals", ())):
        lines["violation"] = f"{result.constr_violation:.3g}"
        lines["duals"] = _listing(result.duals, target.names.get("constraint_names"))
    if "covariance" in result:
        lines["variances"] = _listing(result.covariance.diagonal(), None)
    lines["iterations"] = describe_steps(result)
    return {**lines, "evaluations": result.nfev}
