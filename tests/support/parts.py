"""The parts of a solve, for tests that run one of them alone."""

from itertools import islice

from pbb_adapters.foundation.core.budget import Budget
from pbb_adapters.foundation.problem.problem import Problem
from pbb_adapters.foundation.problem.tolerances import Tolerances
from pbb_adapters.scipy.arguments import Arguments
from pbb_adapters.solver.start import first_point


def problem_of(fun, x0, jac=True, options=None, **arguments):
    """Return a problem and its start point."""
    program, settings = Arguments(fun, x0, jac=jac, **arguments).read(options or {})
    problem = Problem(program, settings, Budget())
    return problem, first_point(problem, None)


def from_library(entry, **options):
    limits = {"bounds": entry.bounds, "constraints": entry.constraints}
    return problem_of(entry.value_and_gradient, entry.x0, options=options, **limits)


def first_to_pass(iterates, most, gtol=1e-6):
    """Return the first point that meets the KKT conditions, with no driver and no judge."""
    tolerances = Tolerances(gtol, ctol=1e-7)
    return next(each.point for each in islice(iterates, most) if tolerances.hold(each.point))
