"""The picture of a scaling profile."""

import itertools
import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from ivqnlp.plotting import drawing
from ivqnlp.studies.scaling_result import ScalingProfile, power_law, solved_series

_COLOURS = (drawing.TEAL, drawing.BLUE, drawing.RED, drawing.AMBER, drawing.VIOLET, drawing.GREY)


def plot_scaling(profile: ScalingProfile) -> Figure:
    """A column for each model and scheme: time with its fitted power law above, memory below."""
    series = solved_series(profile)
    columns = list(dict.fromkeys(key[:2] for key in series))
    colours = dict(zip(dict.fromkeys(key[2] for key in series), itertools.cycle(_COLOURS)))
    size = max(6.0, 0.8 + 3.4 * len(columns)), 6.6
    figure = drawing.Picture(figsize=size, dpi=110, facecolor="white", layout="constrained")
    panels = figure.subplots(2, len(columns), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 2])
    for axes in panels.flat:
        drawing.style(axes)

    for (model, scheme, solver), runs in series.items():
        time, memory = panels[:, columns.index((model, scheme))]
        steps = np.array([run.steps for run in runs], dtype=float)
        exponent, factor = power_law(runs)
        fit = ": none solved" if not runs else "" if math.isnan(exponent) else f": N$^{{{exponent:.2f}}}$"
        look = {"color": colours[solver], "markersize": 4.5, "linewidth": 1.2}
        time.plot(steps, [run.total_s for run in runs], "o", label=solver + fit, **look)
        time.plot(steps, factor * steps**exponent, **look)
        megabytes = np.array([run.peak_memory_mb for run in runs])
        memory.plot(steps, np.where(megabytes > 0.0, megabytes, np.nan), "o-", **look)

    for (model, scheme), (time, memory) in zip(columns, panels.T, strict=True):
        title = model.upper() + (f", {scheme}" if scheme else "")
        time.set_title(title, loc="left", size=9.5, weight="bold", color=drawing.INK)
        time.legend(frameon=False, fontsize=8.5, labelcolor=drawing.INK, handletextpad=0.2)
        memory.set_xlabel("Steps, N", size=8.5, color=drawing.GREY)
    for row, label in zip(panels, ("Whole solve, s", "Peak memory, MB"), strict=True):
        row[0].set_ylabel(label, size=8.5, color=drawing.GREY)
        if any(np.isfinite(line.get_ydata()).any() for axes in row for line in axes.lines):
            row[0].set(xscale="log", yscale="log")
            for axis in (row[0].xaxis, row[0].yaxis):
                low, high = np.log10(axis.get_view_interval())
                axis.set_minor_locator(NullLocator())
                if high - low < 2.0:  # a short axis has too few powers of ten
                    axis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0)))
                    axis.set_major_formatter("{x:g}")
    failed = sum(not run.ok for run in profile.runs)
    title = "Time and memory by number of steps" + (f" ({failed} failed, not shown)" if failed else "")
    figure.suptitle(title, x=0.01, ha="left", size=13, weight="bold", color=drawing.INK)
    return figure
