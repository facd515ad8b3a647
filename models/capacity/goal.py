"""What a plan has to achieve, and what simulated customers say that it does."""

from dataclasses import dataclass, field

import numpy as np

from ..solvers.simulation.tallies import Tallies
from ..validation import Array
from .erlang import Target


@dataclass(frozen=True)
class Goal:
    """The most that each of the `outcomes` may be, and the chance with which there must be room for all.

    `within` and `stay` are the longest wait and stay that count as good.
    """

    limits: dict[str, float] = field(default_factory=dict)
    within: float = 0.0
    stay: float = np.inf
    p_enough: float = 0.0

    @property
    def target(self) -> Target:
        """The part that Erlang's formulas can judge."""
        most = self.limits.get
        return Target(1 - most("late", 1), self.within, most("p_abandon", 1), most("p_delay", 1))

    def excess(self, achieved: dict[str, Array]) -> Array:
        """Each outcome over its limit, for the one that fares worst. Up to 1 meets the goal."""
        return np.max(
            [0 * achieved["late"], *(achieved[name] / most for name, most in self.limits.items())], axis=0
        )


def outcomes(found: Tallies, on_duty: Array) -> dict[str, tuple[Array, Array]]:
    """Each outcome as a ratio of two totals, by replication and step. `on_duty` is the servers' time."""
    counted = found.arrivals - found.hung_up
    ratios = {
        "late": (found.late - found.hung_up, counted),
        "p_abandon": (found.gave_up - found.hung_up, counted),
        "p_delay": (found.delayed, found.arrivals),
        "p_blocked": (found.gave_up, found.arrivals),
        "wait": (found.waited, found.arrivals),
        "asa": (found.answered_after, found.arrivals - found.gave_up),
        "overstayed": (found.overstayed, found.arrivals),
        "occupancy": (found.busy, np.broadcast_to(np.append(0, on_duty), found.busy.shape)),
    }
    return {name: (above[:, 1:], below[:, 1:]) for name, (above, below) in ratios.items()}
