"""The shape that every result shares."""

from abc import ABC, abstractmethod
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class Result(ABC):
    """Something computed: a summary in words and a table, which a notebook shows together."""

    @abstractmethod
    def summary(self) -> str:
        """The result in a few plain lines."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result as a table."""

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>{self.to_frame().to_html(max_rows=20, index=False)}"
