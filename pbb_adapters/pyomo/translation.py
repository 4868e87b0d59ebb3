"""A Pyomo model as an NL model, by way of Pyomo's own writer, in memory."""

from __future__ import annotations

import io
import logging
import math
from collections.abc import Sequence
from typing import Any

from pyomo.core.kernel.block import IBlock
from pyomo.repn.plugins.nl_writer import NLWriter

from ..nl.lines import NLError
from ..nl.model import NLModel

logger = logging.getLogger("pyomo.contrib.pbb")

# Presolve would cost the removed rows their duals, and scaling by the writer would put the
# tolerances in other units than the user's. Scaling factors reach the solver as suffixes instead.
WRITER_DEFAULTS = {"linear_presolve": False, "scale_model": False}


class _Names(Sequence[str]):
    """Names on demand: Pyomo takes longer to make them all than we take to read the model."""

    def __init__(self, components: Sequence[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return self._components[index].name


def require_data(model: Any) -> None:
    if not isinstance(model, IBlock) and not model.is_constructed():
        raise ValueError("the model is abstract and has no data yet; call create_instance() first")


def write(model: Any, **writer_options: Any) -> tuple[bytes, Any]:
    """Return the NL file, and the writer's record of what its variables and constraints are."""
    require_data(model)
    text = io.StringIO()
    info = NLWriter().write(model, text, **(writer_options or WRITER_DEFAULTS))
    return text.getvalue().encode(), info


def translate(model: Any, **writer_options: Any) -> tuple[NLModel, Any]:
    """Return the NL model, and the writer's record."""
    data, info = write(model, **writer_options)
    return read(data, info), info


def read(data: bytes, info: Any) -> NLModel:
    """Return the model that `write` wrote, with errors and names in Pyomo's terms."""
    if len(info.objectives) > 1:
        logger.warning("pbb uses only the first active objective, %s.", info.objectives[0].name)
    for variable in info.variables:
        if not math.isfinite(variable.value or 0.0):
            raise ValueError(f"the start value of {variable.name} is {variable.value}")
    try:
        translated = NLModel(data)
    except NLError as error:
        cause = str(error).partition(": ")[2]  # the place is in a file that the user never sees
        discrete = [variable.name for variable in info.variables if not variable.is_continuous()]
        advice = f"; fix or relax {', '.join(discrete[:3])}" if discrete else ""
        raise NLError(cause + advice + ", ..." * (len(discrete) > 3)) from None
    translated.variable_names = _Names(info.variables)
    translated.constraint_names = _Names(info.constraints)
    return translated
