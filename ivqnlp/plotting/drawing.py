"""The look of our figures, and how long series are drawn. Nothing here touches pyplot or rcParams."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ivqnlp._support.arrays import Floats
from ivqnlp.model.forecast import Forecast

INK, GREY, FAINT = "#1f2933", "#7b8794", "#e9edf1"
BLUE, TEAL, AMBER, RED, VIOLET = "#2563c9", "#0f9b8e", "#eba417", "#d6353b", "#8257c7"
MOST_POINTS = 4000  # of one line: a few for each pixel


class Picture(Figure):
    """A Figure that a notebook shows even though pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def stacked_panels(heights_in: Sequence[float], title: str, subtitle: str = "") -> tuple[Figure, list[Axes]]:
    """Panels on one x axis. Margins are fixed, because a layout engine would double the drawing time."""
    width, left, right, top, gap, bottom = 10.0, 0.7, 0.25, 0.98 if subtitle else 0.76, 0.42, 0.55
    height = top + sum(heights_in) + gap * (len(heights_in) - 1) + bottom
    figure = Picture(figsize=(width, height), dpi=110, facecolor="white")
    figure.set_layout_engine("none")
    plain: dict[str, Any] = {"va": "top", "parse_math": False, "usetex": False}
    figure.text(left / width, 1 - 0.16 / height, title, size=13, weight="bold", color=INK, **plain)
    points = min(9.5, 1250 / (len(subtitle) + 1))  # a long one shrinks to fit
    figure.text(left / width, 1 - 0.42 / height, subtitle, size=points, color=GREY, **plain)
    panels: list[Axes] = []
    base = height - top + gap
    for panel_height in heights_in:
        base -= gap + panel_height
        box = (left / width, base / height, 1 - (left + right) / width, panel_height / height)
        panels.append(style(figure.add_axes(box, sharex=panels[0] if panels else None)))
        panels[-1].xaxis.set_visible(len(panels) == len(heights_in))
        panels[-1].yaxis.set_label_coords(-0.05, 0.5)  # or each drawing measures the ticks once more
    return figure, panels


def style(axes: Axes) -> Axes:
    axes.set(facecolor="white", axisbelow=True)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, labelsize=8.5, labelcolor=GREY, pad=4)
    axes.grid(visible=True, color=FAINT, linewidth=0.8)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-6, 9))
    return axes


def caption(axes: Axes, text: str) -> None:
    """Name a panel above its left corner, and its labelled series above the right."""
    axes.set_title(text, loc="left", y=1.0, pad=5, size=9.5, weight="bold", color=INK, parse_math=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1.0, 1.0),
            ncols=8,
            frameon=False,
            fontsize=8.5,
            labelcolor=INK,
            borderaxespad=0.1,
            borderpad=0.2,
            handlelength=1.5,
            handletextpad=0.5,
            columnspacing=1.3,
        )


def time_axis(panels: Sequence[Axes], forecast: Forecast) -> Floats:
    """Label the x axis with the clock, or in hours if the start is unknown. Give x at each step edge."""
    edges = np.r_[0.0, np.cumsum(forecast.step_h)]
    axes, start = panels[-1], forecast.start
    if start is None:
        axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 3, 6, 10]))
        label = "Hours from the start"
    else:
        edges = dates.date2num(start) + edges / 24.0
        zone = start.tzinfo or dates.UTC  # date2num reads a bare time as UTC
        locator = dates.AutoDateLocator(tz=zone)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone, show_offset=False))
        label = f"From {start:%Y-%m-%d %H:%M}" + (f", {start.tzinfo}" if start.tzinfo else "")
    axes.set_xlim(edges[0], edges[-1])
    axes.set_xlabel(label, size=8.5, color=GREY, parse_math=False, usetex=False)
    ticks = axes.xaxis.get_majorticklocs()
    for upper in panels[:-1]:  # plain lines, since ticks are most of what a drawing costs
        lines = [((x, 0.0), (x, 1.0)) for x in ticks]
        grid = LineCollection(
            lines, transform=upper.get_xaxis_transform(), color=FAINT, linewidth=0.8, zorder=0
        )
        upper.add_collection(grid, autolim=False)
    return edges


def telling_points(values: Floats) -> Any:
    """The indices worth drawing: both ends, and the lowest and highest of each short run."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    width = math.ceil(len(values) / (MOST_POINTS // 2 - 2))
    whole = len(values) // width * width
    runs, starts, rest = values[:whole].reshape(-1, width), np.arange(0, whole, width), values[whole - 1 :]
    ends = [0, whole - 1 + rest.argmin(), whole - 1 + rest.argmax(), len(values) - 1]
    return np.unique(np.r_[starts + runs.argmin(axis=1), starts + runs.argmax(axis=1), ends])


def line(axes: Axes, x: Floats, values: Floats, color: str, label: str | None = None, **look: Any) -> None:
    kept = telling_points(values)
    axes.plot(x[kept], values[kept], color=color, label=label, **{"linewidth": 1.4, **look})


def held(edges: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The corners of a series whose values hold from edge to edge."""
    kept = telling_points(values)
    return np.repeat(np.r_[edges[kept], edges[-1]], 2)[1:-1], np.repeat(values[kept], 2)


def stairs(
    axes: Axes, edges: Floats, values: Floats, color: str, label: str | None = None, **look: Any
) -> None:
    look = {"linewidth": 1.4 if len(values) <= 400 else 0.8, **look}
    if len(values) > MOST_POINTS:  # so dense that a solid line would hide what lies under it
        look |= {"linewidth": 0.3, "alpha": 0.6}
    axes.plot(*held(edges, values), color=color, label=label, **look)


def area(axes: Axes, edges: Floats, values: Floats, color: str, label: str, alpha: float) -> None:
    axes.fill_between(*held(edges, values), color=color, label=label, alpha=alpha, linewidth=0)


def limits(axes: Axes, low: float, high: float) -> None:
    """Draw two limits, and shade what lies beyond them. Call it after the series are drawn."""
    bottom, top = min(low, axes.dataLim.ymin), max(high, axes.dataLim.ymax)
    margin = 0.09 * (top - bottom)
    axes.set_ylim(bottom - margin, top + margin)
    for limit, edge, label in ((low, bottom - margin, "limits"), (high, top + margin, None)):
        axes.axhspan(limit, edge, color=RED, alpha=0.07, linewidth=0)
        axes.axhline(limit, color=RED, linewidth=0.8, linestyle=(0, (4, 3)), label=label, zorder=1.8)
