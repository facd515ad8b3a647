"""What-ifs that name a stage or a category, such as `Ward=+10` or `urgent=1.2`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.validation import Array
from ..data.clock import Clock
from ..data.groups import ALL
from ..data.roster import Roster
from ..data.wording import listing
from ..ingest.roster import read_roster
from ..model.network import FittedNetwork

Factor = float | str | Mapping[str, float]
LEAST = {"demand": 0.0, "handling_time": 0.01}
MOST = 100


@dataclass(frozen=True, eq=False)
class Changes:
    """Multipliers by stage and category; and for some stages a roster, or so many more servers."""

    demand: Array
    handling_time: Array
    servers: dict[int, Roster | int]


def by_name(given: Any) -> dict[str, Any] | None:
    """The values of an option that names groups, as a mapping or as `A=1,B=2`; None if it names none."""
    if isinstance(given, Mapping):
        return {str(label): value for label, value in given.items()}
    if not isinstance(given, str) or "=" not in given or Path(given).exists():
        return None
    return {label.strip(" ,"): value.strip() for label, value in re.findall(r"(.+?)=([^,]*)", given)}


def checked_factor(name: str, value: Any) -> float:
    """A multiplier of `demand` or `handling_time` that is within reason."""
    if not (isinstance(value, Real) and LEAST[name] <= float(value) <= MOST):
        raise InputError(
            f"{name} is a multiplier from {LEAST[name]:g} to {MOST}, such as 1.1 for 10% more, not {value!r}."
        )
    return float(value)


def read_changes(
    network: FittedNetwork | None, clock: Clock, roster: Any, **factors: Factor
) -> Changes | None:
    """The parts of a what-if that name groups; None if none does."""
    named = {
        name: found for name, given in {"roster": roster, **factors}.items() if (found := by_name(given))
    }
    if network is not None and network.stages and roster is not None and "roster" not in named:
        raise InputError(f"Name the stage that the roster is for, as in {network.stages[-1]}=40 or ...=+5.")
    if not named:
        return None
    if network is None:
        raise InputError("A what-if can name a group only in a log that is read with --category or --stage.")
    tables = {name: np.ones(network.shape) for name in LEAST}
    for name, table in tables.items():
        for label, value in named.get(name, {}).items():
            number = float(value) if re.fullmatch(r"\d+\.?\d*|\.\d+", str(value)) else value
            cells = cells_of(network, label)
            if name == "demand" and not network.weekly_mix.sum(axis=0)[cells].any():
                raise InputError(f"Nobody comes to {label!r} from outside, so it has no demand of its own.")
            table[cells] *= checked_factor(name, number)
    servers: dict[int, Roster | int] = {}
    for label, value in named.get("roster", {}).items():
        stage, category = cells_of(network, label)
        if category != slice(None) or (network.stages and stage == slice(None)):
            raise InputError(f"A roster is for {listing(network.stages or [ALL])}, not for {label!r}.")
        text = value if isinstance(value, str) else ""
        change = int(text) if re.fullmatch(r"[+-]\d+", text) else None
        number = stage if isinstance(stage, int) else 0
        servers[number] = (
            read_roster(int(text) if text.isdecimal() else value, clock) if change is None else change
        )
    return Changes(tables["demand"], tables["handling_time"], servers)


def cells_of(network: FittedNetwork, label: str) -> tuple[int | slice, int | slice]:
    """The stage and the category that a label stands for, in any letter case. A slice means them all."""
    labels, every = network.groups, slice(None)
    if label == ALL:
        return every, every
    found = [number for number, own in enumerate(labels) if own == label] or [
        number for number, own in enumerate(labels) if own.casefold() == label.casefold()
    ]
    if not found:
        raise InputError(f"There is no stage or category {label!r}: they are {listing(labels, 30)}.")
    stages = len(network.stages)
    return (found[0], every) if found[0] < stages else (every, found[0] - stages)
