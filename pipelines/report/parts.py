"""What a report is made of: sections, which hold text, plots and tables."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes


class Plot(NamedTuple):
    title: str
    draw: Callable[[Axes], object]
    reading: str
    wide: bool = False


class Table(NamedTuple):
    """Rows of text. With a title it is folded away; without headings it is a list of facts."""

    rows: Sequence[tuple[str, ...]]
    headings: tuple[str, ...] = ()
    title: str = ""
    caption: str = ""


class Section(NamedTuple):
    """It shows its text, its `leading` tables, its plots and then its other tables."""

    anchor: str
    title: str
    text: Sequence[str]
    plots: Sequence[Plot]
    tables: Sequence[Table] = ()
    leading: Sequence[Table] = ()
