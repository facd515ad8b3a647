"""The picture of the flow from stage to stage."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from .style import BLUE, GREY, INK

SMALLEST_FLOW, MOST_FLOWS = 0.02, 30  # of the largest, and in all: more would hide the picture
MOST_NUMBERED = 12
MOST_BOXES = 5  # across or down; past that, arrows would hide them, and a grid is drawn instead


def draw_flows(ax: Axes, stages: pd.DataFrame, moves: pd.DataFrame) -> None:
    """Boxes from `stages` (group, present, arrivals), joined by `moves` (stage, next_stage, moves)."""
    labels = stages["group"].tolist()
    flows = moves.pivot_table("moves", "stage", "next_stage", aggfunc="sum") if len(moves) else pd.DataFrame()
    flows = flows.reindex(index=labels, columns=labels).fillna(0).to_numpy(float)
    places = _places(flows, np.nan_to_num(stages["arrivals"].to_numpy(float)) - flows.sum(axis=0))
    if np.bincount(places[:, 0].astype(int)).max() > MOST_BOXES or places[:, 0].max() >= MOST_BOXES:
        return _draw_grid(ax, labels, flows)
    size = 10 if len(labels) <= 8 else 7.5
    boxes = [
        ax.text(
            place[0],
            place[1],
            f"{textwrap.fill(label, 16, max_lines=2, placeholder='...')}\n{present:,} now",
            ha="center",
            va="center",
            color=INK,
            fontsize=size,
            parse_math=False,
            bbox={"boxstyle": "round,pad=0.45", "facecolor": "#eef5fa", "edgecolor": GREY},
        )
        for label, present, place in zip(labels, stages["present"], places, strict=True)
    ]
    largest = np.argsort(-flows, axis=None)[:MOST_FLOWS]
    for rank, (here, there) in enumerate(zip(*np.unravel_index(largest, flows.shape), strict=True)):
        if (share := flows[here, there] / max(flows.max(), 1e-9)) < SMALLEST_FLOW:
            break
        start, end = places[here], places[there]
        across, up = end - start
        # Arrows keep clear of the boxes between: within a column they bow out, each way to its own side.
        bend = 0.0 if across == 1 and not flows[there, here] else 0.25 if across else 0.6 + 0.1 / abs(up)
        style = {"arrowstyle": "-|>", "color": BLUE, "alpha": 0.75, "linewidth": 0.8 + 5 * share}
        style |= {"connectionstyle": f"arc3,rad={bend}", "shrinkA": 3, "shrinkB": 5}
        ends = {"patchA": boxes[here].get_bbox_patch(), "patchB": boxes[there].get_bbox_patch()}
        ax.annotate("", tuple(end), tuple(start), arrowprops=style | ends, zorder=4)
        if rank < MOST_NUMBERED:
            # The middle of the arc, which is bent on the page and not in the data.
            def middle(
                _: Any, start: np.ndarray = start, end: np.ndarray = end, bend: float = bend
            ) -> Affine2D:
                one, other = ax.transData.transform([start, end])
                return Affine2D().translate(*((one + other) / 2 + bend / 2 * (other - one)[::-1] * [1, -1]))

            text = f"{flows[here, there]:,.{int(flows[here, there] < 9.5)}f}"
            halo = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
            ax.annotate(
                text,
                (0, 0),
                xycoords=middle,
                ha="center",
                va="center",
                color=INK,
                fontsize=size - 1,
                bbox=halo,
                zorder=5,
                annotation_clip=False,
            )
    ax.set(xlim=(-0.5, places[:, 0].max() + 0.6), ylim=(0, 1))
    ax.axis("off")


def _places(flows: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Each stage stands one column after the earlier stage that sends it the most."""
    depth = np.zeros(len(flows), int)
    for stage in range(1, len(flows)):
        feeder = int(flows[:stage, stage].argmax())
        depth[stage] = depth[feeder] + 1 if flows[:stage, stage].sum() > max(outside[stage], 0) else 0
    columns = [np.flatnonzero(depth == level) for level in np.unique(depth)]
    places = np.zeros((len(flows), 2))
    for across, column in enumerate(columns):
        places[column] = np.column_stack(
            [np.full(len(column), across), 1 - (np.arange(len(column)) + 0.5) / len(column)]
        )
    return places


def _draw_grid(ax: Axes, labels: list[str], flows: np.ndarray) -> None:
    """A row for each stage that people leave, and a column for each that they enter."""
    names = [
        textwrap.shorten(f"{number} {label}", 22, placeholder="...") for number, label in enumerate(labels, 1)
    ]
    ax.imshow(np.sqrt(flows), cmap="Blues", aspect="auto", vmin=0, vmax=1.6 * np.sqrt(flows.max()) or 1)
    size = min(8.0, 150 / len(labels))
    for here, there in np.argwhere(flows >= 0.5).tolist():
        ax.text(there, here, f"{flows[here, there]:,.0f}", ha="center", va="center", color=INK, fontsize=size)
    ax.set_xticks(range(len(labels)), [str(number) for number in range(1, len(labels) + 1)], fontsize=size)
    ax.set_yticks(range(len(labels)), names, fontsize=size, parse_math=False)
    ax.set(xlabel="To the stage with this number", ylabel="From")
