"""All that `minimize` passes to a method, as a program and its options."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..foundation.core.program import Program
from ..foundation.options.fields import Options, cannot_combine
from ..solver.configure import THOROUGH, parse_options, refuse
from .calls import Function, outside_level
from .constraints import as_list
from .program import make_program
from .workers import Map

# Options of L-BFGS-B that mean nothing here. They pass in silence, so that its users need
# change only the method. A small change in f (ftol) never ends a run: it proves nothing.
_WITHOUT_EFFECT = ("ftol", "maxcor", "iprint")
#: Those that `read` passes over. The caller opens the workers, since it must close them too.
_PASSED_OVER = (*_WITHOUT_EFFECT, "workers")
_OF_THE_PROGRAM = ("eps", "finite_diff_rel_step", "duals")
#: The options that `minimize` has, and no other interface.
SCIPY_ONLY = (*_PASSED_OVER, *_OF_THE_PROGRAM)


@dataclass(frozen=True)
class Arguments:
    """A problem as SciPy states it. With `thorough`, the defaults are those of a model."""

    fun: Function
    x0: Any
    args: Any = ()
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()
    thorough: bool = False
    workers: Map | None = None

    def read(
        self, given: Mapping[str, Any], on_unknown: Callable[[str], None] = refuse
    ) -> tuple[Program, Options]:
        """Check the arguments and the options."""
        rest = {name: value for name, value in given.items() if name not in _PASSED_OVER}
        own = {name: rest.pop(name, None) for name in _OF_THE_PROGRAM}
        constraints = as_list(self.constraints)
        options = parse_options(
            rest, THOROUGH if self.thorough or constraints else None, on_unknown
        )
        if self.hess is not None or self.hessp is not None:
            if options.region_name:
                remedy = "Newton steps know nothing of its map"
                raise ValueError(cannot_combine(options.region_name, "hess or hessp", remedy))
            if options.newton:
                options = dataclasses.replace(options, eager_newton=True)
                own.update(hess=self.hess, hessp=self.hessp)
            else:
                message = "pbb does not use Hessian information with newton=False."
                warnings.warn(message, RuntimeWarning, stacklevel=outside_level())
        problem = self.fun, self.x0, self.args, self.jac, self.bounds, constraints
        return make_program(*problem, workers=self.workers, options=options, **own), options
