"""Whitt's diagnostic: do arrivals, departures and time, by number present, look as the model says?"""

from dataclasses import dataclass

import numpy as np

from ...estimate.checks.envelope import Envelope
from ...estimate.system.birth_death import BirthDeathFit
from ..checks.check import Check, Judged, worst
from ..data.time_units import DAY, HOUR
from ..data.wording import amount, percent
from .replay import Replay

NAMES = ("birth_signature", "death_signature", "steady_state")
MOST_BANDS, EVENTS_PER_BAND = 10, 60
FEWEST_EXPECTED = 5


@dataclass(frozen=True, eq=False)
class Signatures:
    """The log against its replays, in bands of the number present. Rates are per second."""

    replay: Replay
    edges: np.ndarray  # band i holds the states from edges[i] to edges[i + 1] - 1
    states: np.ndarray  # each band's mean
    time: np.ndarray
    births: Envelope
    deaths: Envelope
    below: Envelope  # the share of time below each inner edge

    @property
    def rate_unit(self) -> tuple[str, float]:
        """The period for which rates are readable numbers, in words and in seconds."""
        per_second = self.replay.observed.arrivals.sum() / self.time.sum()
        return ("an hour", HOUR) if per_second * HOUR >= 2 else ("a day", DAY)

    def checks(self) -> tuple[Check, Check, Check]:
        """The verdicts on births, deaths and the steady state."""
        births = Judged(self.births.test(self.births.relative_gap(self.time)), warn=0.04, fail=0.08)
        return (
            births.check(
                NAMES[0],
                holds="However many are present, people arrive about as fast as the model expects.",
                broken="Arrivals move with the crowd in a way the model lacks. "
                f"{self._furthest(self.births, 'arrive')}",
                advice="If departures are off too, start there: they change the hours at which it is "
                "crowded. If not, fewer arrivals in a crowd suggest diversion or people staying away, and "
                "more suggest surges or repeat attempts.",
            ),
            self._death_signature(),
            self._steady_state(),
        )

    def _death_signature(self) -> Check:
        """A state is passed twice a day, on the way up and on the way down, and the two errors can cancel."""
        views = {"": self} | {
            f" in the hours of {trend} demand": signatures(half) for trend, half in self.replay.halves.items()
        }
        tests = [
            Judged(
                view.deaths.test(view.deaths.relative_gap(view.time)),
                *((0.04, 0.08) if when else (0.025, 0.05)),
            )
            for when, view in views.items()
        ]
        judged = worst(*tests)
        when, view = list(views.items())[
            [test.evidence.effect for test in tests].index(judged.evidence.effect)
        ]
        return judged.check(
            NAMES[1],
            holds="However many are present, people leave about as fast as the model expects.",
            broken="Departures do not follow one law for all hours and crowds. "
            f"{view._furthest(view.deaths, 'leave', when)}",
            advice="Durations or staffing depend on the time of day or on the crowd. See which of those "
            "two checks is flagged; if neither is, look at the roster or for a limit on capacity.",
        )

    def _furthest(self, rates: Envelope, verb: str, when: str = "") -> str:
        band, (period, seconds) = rates.furthest, self.rate_unit
        low, high = self.edges[band], self.edges[band + 1] - 1
        observed, expected = rates.observed[band] * seconds, rates.expected[band] * seconds
        close = amount(observed) == amount(expected)
        seen, due = (f"{rate:,.3g}" if close else amount(rate) for rate in (observed, expected))
        crowd = f"{low:,}" if low == high else f"{low:,} to {high:,}"
        return f"With {crowd} present{when}, {seen} {verb} {period} where the model expects {due}."

    def _steady_state(self) -> Check:
        gaps = np.abs(self.below.observed - self.below.expected)
        band = int(gaps.argmax())
        observed, expected = 1 - self.below.observed[band], 1 - self.below.expected[band]
        return Judged(self.below.test(float(gaps[band])), warn=0.04, fail=0.08).check(
            NAMES[2],
            holds="The model is crowded and quiet about as often as the real system.",
            broken=f"The model misjudges how often it is crowded: {self.edges[band + 1]:,} or more were "
            f"present {percent(observed)} of the time, where it expects {percent(expected)}.",
            advice="Set long-run capacity from the observed occupancy, and see the other flagged checks for "
            "the cause.",
        )


def signatures(replay: Replay) -> Signatures:
    """Pool the states into bands of about equal time, and set the log among its replays."""
    seen = replay.observed
    bands = int(np.clip(seen.arrivals.sum() // EVENTS_PER_BAND, 3, MOST_BANDS))
    inner = np.searchsorted(np.cumsum(seen.steady_state()), np.arange(1, bands) / bands) + 1
    edges = seen.states[0] + np.union1d([0, seen.states.size], inner)
    if edges.size < 3:  # one state holds nearly all the time
        edges = np.array([edges[0], edges[-1] - 1, edges[-1]])

    def pooled(fit: BirthDeathFit) -> np.ndarray:
        totals = np.cumsum([fit.time, fit.states * fit.time, fit.arrivals, fit.departures], axis=1)
        return np.pad(totals, ((0, 0), (1, 0)))[:, np.searchsorted(fit.states, edges)]

    running = np.array([pooled(fit) for fit in (seen, *replay.simulated)])
    time, customer_time, arrivals, departures = np.diff(running).transpose(1, 0, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        states = customer_time[0] / time[0]
        # Per head, so that a copy which sat higher in a band does not seem to empty faster.
        births, deaths = arrivals / time, states * departures / customer_time
    fleeting = time * seen.arrivals.sum() / seen.time.sum() < FEWEST_EXPECTED
    births[fleeting] = deaths[fleeting] = np.nan
    below = running[:, 0, 1:-1] / seen.time.sum()
    envelopes = (Envelope(curves[0], curves[1:]) for curves in (births, deaths, below))
    return Signatures(replay, edges, states, time[0], *envelopes)
