"""What counts by interval say about the usual assumptions, and about the rates by the number present."""

import numpy as np

from ...estimate.system.birth_death import BirthDeathFit
from ...models import InputError
from ..checks.check import Check, skipped
from ..checks.counts import between_days, within_days
from ..data.counts import Counts
from ..fitting.counts import MOST_BINS, fit_counts, fit_counts_rate
from ..forecasting.counts_history import CountsHistory
from ..model.counts_file import CountsModel
from ..model.specification import Specification


def counts_checks(counts: Counts, model: CountsModel) -> list[Check]:
    """The checks of arrivals, and one that says why there are no others."""
    rate = fit_counts_rate(
        counts, model.specification
    )  # afresh, since a saved model's may be another report's
    history = CountsHistory(counts, rate, counts.edges[-1], MOST_BINS)
    past = np.where(history.kept, history.arrivals, np.nan), history.due, history.day
    spread, order = within_days(*past, counts.width)
    unseen = "Counts show nobody's own stay, wait or patience, so none of their laws can be tested."
    return [
        spread,
        between_days(*past, rate.day_type(history.edges[:-1] + 1)),
        order,
        skipped("duration_fit", unseen, "Export one row a visit, if that is kept."),
    ]


def recommend_for_counts(model: CountsModel) -> str:
    """Say what the model assumes."""
    days = " with busy and quiet days" if model.dispersion else ""
    rest = ", and stays inferred from the counts" if model.stays else ", and an assumed law of durations"
    return (
        f"Recommended model: {model.notation}, that is, arrivals that follow the calendar{days}"
        f"{rest if model.service else ''}."
    )


def aggregate_rates(counts: Counts) -> BirthDeathFit:
    """Each interval's arrivals and departures, counted for the number present when it began."""
    if not counts.has_census:
        raise InputError(
            f"Rates by the number present need a census or departures, and {counts.name} has neither: name "
            "one with --census or --departure."
        )
    census, arrivals = counts.reported.get("census"), counts.arrivals
    if census is None:
        model = fit_counts(counts, Specification())
        if model.stays is None:
            raise InputError(f"{counts.name} is too short to infer the number present: give --census.")
        census = (
            CountsHistory(counts, model.arrivals.calendar_rate, counts.edges[-1], len(counts))
            .flows(model.stays)
            .census
        )
    left = (arrivals[1:] - np.diff(census)).clip(min=0)
    if not (known := np.isfinite(left)).any():
        raise InputError(
            f"{counts.name} has no two consecutive censuses, so it has no rates: use a longer report."
        )
    state = census[:-1][known].astype(np.int64)
    time, came, left = (
        np.bincount(state - state.min(), each[known])
        for each in (np.diff(counts.edges)[1:], arrivals[1:], left)
    )
    return BirthDeathFit(
        np.arange(state.min(), state.max() + 1), time, came.astype(np.int64), left.astype(np.int64)
    )
