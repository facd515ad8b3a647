"""What every fitted model offers, whether it was fitted to a log or to counts."""

import os
from abc import abstractmethod

import pandas as pd

from ...models.result import Result
from ..outputs import write_text
from .arrivals import ArrivalModel
from .parts import Choice


class ModelResult(Result):
    """The choices that were made, the arrivals' main figures, and the way to a file."""

    arrivals: ArrivalModel
    choices: tuple[Choice, ...]

    @property
    def dispersion(self) -> float:
        """The relative variance of a day's level of demand; 0 for Poisson days."""
        return self.arrivals.dispersion

    @property
    def effects(self) -> pd.DataFrame:
        """Each of the calendar's effects as a `factor` on arrivals, with its `source` and 95% limits."""
        return self.arrivals.calendar_rate.effects.to_frame()

    @property
    @abstractmethod
    def notation(self) -> str:
        """The model in Kendall's notation."""

    def summary(self) -> str:
        """The model, and each part that forecasts."""
        lines = [f"  {choice.what}: {choice.chosen}" for choice in self.choices]
        return "\n".join([f"{self.notation}, fitted to {self._fitted_to()}.", *lines])

    def to_frame(self) -> pd.DataFrame:
        """What was chosen, and why."""
        return pd.DataFrame(list(self.choices))

    @abstractmethod
    def to_json(self) -> str:
        """The text of the model file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, whole or not at all. `load_model` reads it back."""
        write_text(path, self.to_json())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.notation}>"

    @abstractmethod
    def _fitted_to(self) -> str:
        """The data, in words."""
