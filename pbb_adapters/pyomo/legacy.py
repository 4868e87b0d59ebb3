"""The solver class for Pyomo's legacy interface."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.common.timing import HierarchicalTimer

from ..foundation.options.parsing import settings
from .in_process import InProcess, WithoutExecutable
from .memory import Memory
from .running import Run
from .solver import PBB
from .translation import logger, require_data

#: The arguments of `solve` after the model, in order.
_POSITIONAL = (
    *("tee", "load_solutions", "logfile", "solnfile", "timelimit", "report_timing", "solver_io"),
    *("suffixes", "options", "keepfiles", "symbolic_solver_labels"),
    *("raise_exception_on_nonoptimal_result", "solver_options", "writer_config"),
)
#: Where scripts look for the files, the log and the time of the last solve.
_TRACES = ("_problem_files", "_soln_file", "_log_file", "_log", "_last_solve_time")


class _Options(ConfigDict):  # type: ignore[misc]
    """``config.solver_options``, with the ways of the `Bunch` that legacy solvers have."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        return super().__getattr__(name) if name.startswith("_") or name in self else None

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(name) if name in self else None

    def copy(self) -> Any:
        return Bunch(**self.value())

    def update(self, values: Any = (), **more: Any) -> None:
        for name, value in {**dict(values), **more}.items():
            self[name] = value

    def pop(self, name: str, *default: Any) -> Any:
        value = self.value().pop(name, *default)
        if name in self:
            del self[name]
        return value


class LegacyPBB(WithoutExecutable):
    """``pyomo.environ.SolverFactory("pbb")``."""

    CONFIG = PBB.CONFIG

    def __init__(self, **keywords: Any) -> None:
        for name in ("validate", "solver_io", "solver", "type", "doc"):  # nothing is executed
            keywords.pop(name, None)
        options = {**(keywords.pop("options", None) or {}), **keywords.pop("solver_options", {})}
        name = keywords.pop("name", "pbb")
        if unknown := [key for key in keywords if key not in self.CONFIG]:  # as IPOPT's does
            logger.warning("pbb ignores these keywords of SolverFactory: %s", ", ".join(unknown))
        self._config = self.CONFIG(value={k: v for k, v in keywords.items() if k not in unknown})
        self._config.solver_options.__class__ = _Options
        self._memory = Memory()
        super().__init__(name)
        self.options.update(options)

    @property
    def config(self) -> Any:
        return self._config

    @config.setter
    def config(self, values: Any) -> None:
        self._config.set_value(values)

    @property
    def options(self) -> Any:
        return self._config.solver_options

    @options.setter
    def options(self, values: Any) -> None:
        if values is not self.options:
            self.options.set_value(dict(values))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), self._config.value() | {"tee": False, "timer": None}

    def __setstate__(self, values: Mapping[str, Any]) -> None:
        self.config = {name: value for name, value in values.items() if value is not None}

    def set_options(self, options: Any) -> None:
        """Take options as text or a dict; or a `ConfigDict` of the keywords of `solve`."""
        if not isinstance(options, ConfigDict):
            self.options.update(settings(options) if isinstance(options, str) else options)
            return
        for name, value in options.value().items():
            if value is None:
                continue
            if name in ("options", "solver_options"):
                self.options.update(value)
            elif name == "timelimit" or name in self.config:
                self.config["time_limit" if name == "timelimit" else name] = value
            elif name not in _POSITIONAL:
                self.options[name] = value

    def version(self) -> tuple[int, ...]:
        return PBB().version()

    def is_persistent(self) -> bool:
        return False

    has_linear_solver = staticmethod(PBB.has_linear_solver)

    def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        """Solve a model, a block, a kernel model or an .nl file."""
        started, date = perf_counter(), datetime.datetime.now(datetime.timezone.utc)
        if len(arguments) > len(_POSITIONAL):
            raise TypeError(f"solve takes at most {len(_POSITIONAL)} arguments after the model")
        keywords = {**dict(zip(_POSITIONAL, arguments, strict=False)), **keywords}
        keywords = {name: value for name, value in keywords.items() if value is not None}
        for name in ("warmstart", "solver_io"):  # the model's values are the start
            keywords.pop(name, None)
        keywords["suffixes"] = list(keywords.get("suffixes", ()))  # Pyomo appends to it
        if isinstance(model, str | os.PathLike):
            model = os.fspath(model)
        else:
            require_data(model)
        if "logfile" in keywords:  # if it cannot be written, say so before the work is done
            Path(keywords["logfile"]).touch()
        if "writer_config" in keywords:
            writer = self.config.writer_config
            writer.set_value({**writer.value(), **keywords.pop("writer_config")})
        config = self.config(preserve_implicit=True)
        for name in ("tee", "raise_exception_on_nonoptimal_result"):
            config[name] = keywords.pop(name, False) or False
        config.timer = self.config.timer or HierarchicalTimer()
        layers = {name: dict(keywords.pop(name, {})) for name in ("options", "solver_options")}
        layers["options_string"] = settings(keywords.pop("options_string", ""))

        run = Run(config, self._memory, keywords.get("timelimit"), **layers)
        driver = InProcess(self.name, config, run)
        results = driver.solve(model, **keywords)
        for name in _TRACES:
            setattr(self, name, getattr(driver, name, None))
        seconds = perf_counter() - started
        results.timing_info = {"start_timestamp": date, "wall_time": seconds, "timer": config.timer}
        return results
