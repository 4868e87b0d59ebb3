"""The metric of a ``hess_inv`` that an earlier release has pickled, as the named arrays of today.

Those releases pickled their private classes. Here each becomes a bare record of its attributes.
"""

from __future__ import annotations

import io
import pickle
from typing import Any

_PRIVATE = {
    *("spectral.metrics", "spectral.learned", "spectral.pairs", "spectral.diagonal"),
    *("spectral.preconditioner", "core.preconditioner", "core.budget"),
}


class _Record:
    def __init__(self, operator: Any = None) -> None:
        self.operator = operator

    def _times(self) -> None:
        """Stand for the product of a preconditioner, which was pickled as a bound method."""


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        is_private = module.removeprefix("pbb_adapters.") in _PRIVATE
        return _Record if is_private else super().find_class(module, name)


def arrays_of(pickled: bytes) -> dict[str, Any]:
    metric = _Reader(io.BytesIO(pickled)).load()
    if metric is None:
        return {"preconditioner": None}
    fixed, saved = getattr(metric, "_fixed", metric), {}
    if hasattr(fixed, "scale"):
        saved["scale"] = fixed.scale
    elif hasattr(fixed, "operator"):
        saved["preconditioner"] = pickle.dumps(fixed.operator.__self__._given)
    if fixed is not metric:
        saved.update({f"metric/{name}": value for name, value in _learned(metric).items()})
    return saved


def _learned(metric: Any) -> dict[str, Any]:
    pairs, fit, scale = metric._pairs, metric._diagonal, getattr(metric, "_first_scale", 0.0)
    saved = {"unit": metric._unit, "first_scale": scale if scale > 0.0 else 0.0}
    if fit is not None:
        saved.update(diagonal=fit.entries, ss=fit._ss, yy=fit._yy)
        saved.update(fitted=fit._pairs, typical=getattr(fit, "typical", 1.0))
    if hasattr(pairs, "_v"):
        last = {"last": pairs._pairs[1 - pairs.stored % 2]} if pairs.stored else {}
        return {**saved, **last, "v": pairs._v, "w": pairs._w, "stored": pairs.stored}
    count = min(pairs._stored, len(pairs._inverse))
    saved.update(s=pairs._s[:count], y=pairs._y[:count], inverse=pairs._inverse[:count, :count])
    return {**saved, "stored": pairs._stored}
