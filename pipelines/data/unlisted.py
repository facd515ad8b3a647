"""The people whom an extract of discharges lacks, because they were still there when it ended."""

from dataclasses import replace

import numpy as np

from .coverage import thinned
from .log import Log

_MATERIAL = 0.5  # standard deviations of the number present; fewer missing people are lost in its noise
_STAND_IN = {"departure": np.inf, "abandoned": False, "server": -1, "customer": -1, "ending": 0}


def with_unlisted(view: Log) -> Log:
    """A view of such an extract, with an open stay added for each person whom it is expected to lack.

    Those who arrived at `a` are missing if they outlasted `listed_until - a`, and the stays that ended within
    the view say how likely that is. Any other log comes back as it is, and so does one with more to each
    visit than can be stood in for.
    """
    if (
        np.isinf(view.listed_until)
        or view.arrays.keys() - {"arrival", "category", *_STAND_IN}
        or view.stays is not None
    ):
        return view
    stays = np.sort(thinned((view.departure - view.arrival)[view.timed], 100_000))
    if not len(stays) or view.end <= view.listed_from:
        return view
    rate = np.count_nonzero(view.timed) / (view.end - view.listed_from)
    # How many are missing of those who came more than each length of stay before the extract's end.
    ages, longer = np.append(0, stays), np.arange(len(stays), -1, -1)
    missing = rate * (stays.sum() - np.cumsum(ages) - ages * longer) / len(stays)
    count = round(float(np.interp(view.listed_until - view.end, ages, missing)))
    if count <= max(1, _MATERIAL * np.sqrt(missing[0])):
        return view
    came = np.minimum(
        view.listed_until - np.interp(np.arange(count) + 0.5, missing[::-1], ages[::-1]), view.end
    )
    if view.resolution:
        came = view.clock.instant(view.clock.local(came) // view.resolution * view.resolution)
    places = np.searchsorted(view.arrival, came, side="right")
    added = _STAND_IN | {"arrival": came}
    if view.category is not None:  # a category is present in proportion to the time that it spends
        spent = np.cumsum(np.bincount(view.category[view.timed], (view.departure - view.arrival)[view.timed]))
        added["category"] = np.searchsorted(spent, np.random.default_rng(0).random(count) * spent[-1])
    arrays: dict = {name: np.insert(values, places, added[name]) for name, values in view.arrays.items()}
    return replace(view, finished_by=np.inf, since=view.listed_from, **arrays)
