"""What every plot shares: colours, axes and the way to a PNG."""

import re
import warnings
from collections.abc import Callable
from io import BytesIO
from typing import Any

import matplotlib
import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

# Okabe and Ito's colours, which people with any common colour blindness can tell apart. What happened is
# always INK and the model always BLUE; whatever else is compared also differs in its dashes.
INK, BLUE, ORANGE, GREEN, GREY = "#1d2733", "#0072b2", "#d55e00", "#009e73", "#6b7683"

SVG_STYLE: Any = {
    "svg.fonttype": "none",  # text stays text, which is quicker, smaller and sharp in print
    "svg.hashsalt": "queuelens",  # the same file from run to run
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,  # a label may have dollar signs in it
}
LINE, LETTER, PADDING = 0.17, 0.085, 0.14  # inches: a line of text, a letter's width, and a tick with its gap


def label(ax: Axes, x: str, y: str, *, shares: bool = False) -> None:
    """Finish a plot whose values start at zero: titles with units, a light grid, and a legend on top."""
    ax.set_xlabel(x, color=INK)
    ax.set_ylabel(y, color=INK)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9.5)
    ax.grid(axis="y", color="#e4e8ec", linewidth=0.8)
    ax.set_axisbelow(True)
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, ax.get_ylim()[1])
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:g}%" if shares else f"{y:,.8g}"))
    if names := ax.get_legend_handles_labels()[1]:
        room = (ax.figure.bbox.width / ax.figure.dpi - 0.8) * 13.5  # in letters; a key takes about six
        fitting = (
            columns
            for columns in range(len(names), 0, -1)
            if sum(max(map(len, column)) + 6 for column in np.array_split(names, columns)) <= room
        )
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=next(fitting, 1),
            frameon=False,
            fontsize=9.5,
            borderaxespad=0.1,
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.2,
        )


def wall_clock(times: Any) -> Any:
    """Times as the log's own clock showed them, which matplotlib would otherwise turn into UTC."""
    return pd.DatetimeIndex(times).tz_localize(None).to_numpy()


def date_axis(ax: Axes) -> None:
    """Ticks that name the weekday when hours or days are shown."""
    most = max(4, int(ax.figure.bbox.width / ax.figure.dpi))
    locator = mdates.AutoDateLocator(minticks=most // 2, maxticks=most + 1)
    locator.intervald[mdates.DAILY] = [1, 2, 3, 7, 14]
    locator.interval_multiples = True
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        mdates.ConciseDateFormatter(
            locator,
            formats=["%Y", "%b", "%a\n%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
            zero_formats=["", "%b\n%Y", "%a\n%d %b", "%a\n%d %b", "%H:%M", "%H:%M"],
            show_offset=False,
        )
    )
    ax.margins(x=0)


def figure_png(figure: Figure) -> bytes:
    """The figure as a PNG, sharp on a dense screen and the same from run to run."""
    drawn, packed = BytesIO(), BytesIO()
    figure.savefig(drawn, format="png", dpi=160, pil_kwargs={"compress_level": 0})
    # A chart has few colours, and a palette makes it a third of the size.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(packed, "png")
    return packed.getvalue()


def figure_svg(draw: Callable[[Axes], object], size: tuple[float, float]) -> bytes:
    """A plot of this many inches. Margins go by the count of letters: measuring would double the time."""
    with matplotlib.rc_context(SVG_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser will have a font for it
        figure = Figure(figsize=size, dpi=72)  # not pyplot's, which would keep it for ever
        draw(ax := figure.subplots())
        across, up = (
            axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs())) or [""]
            for axis in (ax.xaxis, ax.yaxis)
        )
        legend = ax.get_legend()
        left = PADDING + LETTER * max(2, *map(len, up)) + 1.2 * LINE * bool(ax.get_ylabel())
        bottom = PADDING + LINE * (max(text.count("\n") for text in across) + 1 + bool(ax.get_xlabel()))
        top = 0.08 + (0 if legend is None else legend.get_window_extent().height / 72)
        right = 0.3 if len(figure.axes) == 1 else 0.4  # for half a tick's label, or a colour bar's
        margins = np.array([left, bottom, right, top]) * ax.axison / np.tile(size, 2)
        left, bottom, right, top = margins.clip(0.01, 0.45)
        figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
        figure.savefig(drawn := BytesIO(), format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    svg = re.sub(
        rb'width="\S+" height="\S+"',
        b'width="%d" height="%d"' % (160 * size[0], 160 * size[1]),
        drawn.getvalue(),
        count=1,
    )
    return re.sub(rb"[\x00-\x08\x0b-\x1f]", b"?", svg)  # XML allows no control codes


def figure_of(ax: Axes) -> Figure:
    figure = ax.figure.figure  # a subfigure's is the whole figure, and a figure's is itself
    assert isinstance(figure, Figure)
    return figure
