"""Servers as a user lists them."""

from dataclasses import dataclass

import numpy as np

from ...models.laws.schedule import Schedule
from ...models.validation import Array


@dataclass(frozen=True, eq=False)
class Roster:
    """Servers by wall-clock time. It says nothing before a dated roster's first row, or from `until` on."""

    schedule: Schedule
    until: float = np.inf

    def over(self, local: Array, otherwise: Array) -> Array:
        """The rostered servers at these wall-clock times, and `otherwise` where the roster is silent."""
        begun = self.schedule.period is not None or local >= self.schedule.starts[0]
        return np.where(begun & (local < self.until), self.schedule(local), otherwise)

    def closed(self) -> "Roster":
        """As a record of the past: a dated roster's last row lasts no longer than its longest other row."""
        starts = self.schedule.starts
        if self.schedule.period is not None or len(starts) == 1:
            return self
        return Roster(self.schedule, float(starts[-1] + np.diff(starts).max()))
