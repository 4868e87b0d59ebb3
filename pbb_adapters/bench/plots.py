"""Figures. This is the only module that needs matplotlib, which it imports on first use."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..foundation.core.vectors import Vector
from .profiles import Curves, Profile

MISSING = 'figures need matplotlib: install the "plot" extra, or run: pip install matplotlib'

# The palette of Okabe and Ito, which readers with colour blindness can tell apart.
_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7", "#999999")
_DASHES = ("-", "--", ":")


def available() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def _figure(columns: int, rows: int = 1) -> tuple[Any, list[Any]]:
    if not available():
        raise ImportError(MISSING)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.0 * columns + 1.4, 3.6 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise now, rather than after a long solve, if no figure can be saved at `path`."""
    if not available():
        raise ImportError(MISSING)
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps"):
        raise ValueError(f"cannot save a figure as {path}: end its name with .png, .svg or .pdf")
    if not Path(path).parent.is_dir():
        raise ValueError(f"cannot save a figure as {path}: there is no such folder")


def save_profiles(profiles: Sequence[Profile], path: str | os.PathLike[str]) -> None:
    """Draw performance profiles side by side."""
    columns = 2 if len(profiles) == 4 else min(len(profiles), 3)
    figure, panels = _figure(columns, -(-len(profiles) // columns))
    styles: dict[str, dict[str, Any]] = {"pbb": {"color": "black", "linewidth": 2.2, "zorder": 3}}
    lines = {}
    for axes, profile in zip(panels, profiles, strict=False):
        every = np.log2(np.concatenate(list(profile.ratios.values())))
        finite = every[np.isfinite(every)]
        right = 1.05 * max(float(finite.max(initial=0.0)), 0.5)
        for solver, ratios in profile.ratios.items():
            dash, colour = divmod(len(styles) - 1, len(_COLOURS))
            style = {"color": _COLOURS[colour], "linestyle": _DASHES[dash % 3], "linewidth": 1.4}
            logs = np.log2(ratios)
            x = np.concatenate([[0.0], logs[logs < right], [right]])
            y = np.searchsorted(logs, x, side="right") / logs.size
            (lines[solver],) = axes.step(x, y, where="post", **styles.setdefault(solver, style))
        axes.set(title=_literal(profile.title), xlim=(0, right), ylim=(0, 1.02))
        axes.set(xlabel="log2 of the cost over the best", ylabel="share of problems")
    for axes in panels[len(profiles) :]:
        axes.set_visible(False)
    labels = [_literal(name) for name in lines]
    figure.legend(lines.values(), labels, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def save_curves(panels: Sequence[Curves], path: str | os.PathLike[str]) -> None:
    """Draw what is left of the fall in f against the evaluations, for each of some objectives."""
    columns = min(len(panels), 4)
    figure, every = _figure(columns, -(-len(panels) // columns))
    figure.set_size_inches(0.8 * figure.get_size_inches())
    lines: dict[str, Any] = {}
    for axes, panel in zip(every, panels, strict=False):
        lowest = min(values[-1] for values in panel.values.values())
        for solver, values in panel.values.items():
            place = [*lines, solver].index(solver)
            colour = _COLOURS[place - 1] if place else "black"
            left = np.maximum((values - lowest) / (values[0] - lowest or 1.0), 1e-12)
            counts = np.arange(1, values.size + 1)
            (lines[solver],) = axes.loglog(counts, left, color=colour, zorder=3 - bool(place))
        axes.set(title=_literal(panel.title), ylim=(1e-8, 2.0))
    for axes in every[len(panels) :]:
        axes.set_visible(False)
    figure.supxlabel("evaluations")
    figure.supylabel("what is left of the fall in f")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=80)


def save_convergence(
    history: Mapping[str, Vector], title: str, path: str | os.PathLike[str]
) -> None:
    """Draw the objective and the gradient of one solve against its evaluations."""
    figure, (left, right) = _figure(2)
    figure.suptitle(_literal(title))
    nfev, values = history["nfev"], history["fun"]
    style = {"color": "#0072B2", "linewidth": 1, "marker": "." if nfev.size < 50 else ""}
    for axes, curve, label in (
        (left, np.abs(values - values[-1:]), "distance of f from its last value"),
        (right, history["gradient_norm"], "projected gradient, max-norm"),
    ):
        shown = np.isfinite(curve) & (curve > 0)
        axes.plot(nfev[shown], curve[shown], **style)
        axes.set(xlabel="evaluations", ylabel=label, yscale="log" if shown.any() else "linear")
    figure.savefig(path, dpi=110)
