"""The layout of the model file, written out apart from the classes that use it.

A change to these records needs a new `FORMAT_VERSION` and a migration: every saved file must keep opening.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

FORMAT_VERSION = 2

Share = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Instant = Annotated[float, Field(ge=-1e11, le=1e11)]
Day = Annotated[int, Field(ge=-100_000, le=200_000)]
Logarithm = Annotated[float, Field(ge=-50, le=50)]
Table = list[list[Size]]


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)


class SavedEvent(Record):
    start: Instant
    end: Instant
    name: str
    factor: Annotated[float, Field(ge=0, le=100)] | None


class SavedEffect(Record):
    coefficients: list[Logarithm]
    covariance: list[list[float]]
    interval: tuple[Logarithm, Logarithm]


class SavedEffects(Record):
    events: list[SavedEvent]
    of_events: dict[str, SavedEffect]
    of_days: dict[str, SavedEffect]
    bends: dict[str, list[list[Logarithm]]]
    shut: dict[str, bool]
    silent: list[Day]
    working: list[Annotated[int, Field(ge=0, le=6)]]
    history: tuple[Day, Day]


class SavedProfile(Record):
    expected: Table
    relative_error: Table
    typical_error: NonNegativeFloat
    day_type: list[NonNegativeInt]
    annual: list[Annotated[float, Field(ge=-20, le=20)]]
    half_life_days: PositiveFloat | None
    first_day: Day
    holidays: str | None
    effects: SavedEffects | None = None


class SavedPhaseType(Record):
    alpha: list[float]
    T: list[list[float]]


class SavedProcess(Record):
    D0: list[list[float]]
    D1: list[list[float]]
    entry: Table | None


class SavedRetrials(Record):
    probability: Share
    rate: PositiveFloat
    share: Share


class SavedRoster(Record):
    starts: list[float]
    servers: list[Size]
    period: PositiveFloat | None
    until: float | None


class SavedStays(Record):
    ages: list[Annotated[int, Field(ge=0, le=1_000_000)]]
    odds: list[Size]
    band: list[NonNegativeInt]
    by_arrival: Table
    by_clock: Table


class SavedLevel(Record):
    variances: Annotated[list[Annotated[float, Field(gt=0, le=10)]], Field(min_length=4, max_length=4)]
    memories: Annotated[list[PositiveFloat], Field(min_length=3, max_length=3)]
    burstiness: Annotated[float, Field(ge=1, le=1e4)]
    converged: bool


class SavedCalibration(Record):
    leads: list[PositiveFloat]
    weights: list[list[float]]
    spread: list[list[float]]
    shape: list[list[float]]


class SavedCombination(Record):
    leads: list[PositiveFloat]
    weights: Table
    skill: NonNegativeFloat


class SavedForecaster(Record):
    tick: PositiveFloat
    bin: PositiveFloat
    stays: SavedStays
    arrival_level: SavedLevel | None
    pace: SavedLevel | None
    calibration: SavedCalibration
    shares: Annotated[list[Share], Field(min_length=3, max_length=3)]
    corrections: dict[str, SavedCombination]


class SavedStaffing(Record):
    servers: Table
    error: list[list[Size | None]]
    closed: list[list[bool]]
    turnout: Annotated[list[Size], Field(min_length=4, max_length=4)] | None
    scale: Annotated[float, Field(ge=0.01, le=100)]


class SavedCurve(Record):
    states: list[Size]
    rates: list[NonNegativeFloat]
    factors: Table
    elasticity: float


class SavedStateRates(Record):
    births: SavedCurve
    deaths: SavedCurve
    limit: Size | None
    in_order: bool


class SavedForced(Record):
    arrivals: str
    service: str
    order: NonNegativeInt | None
    discipline: str


class SavedHazard(Record):
    ages: list[Size]
    rates: list[PositiveFloat]


class SavedTimed(Record):
    laws: list[SavedHazard]
    speeds: list[PositiveFloat]


class SavedShares(Record):
    base: list[Size]
    effects: list[list[list[PositiveFloat]]]


class SavedDiscipline(Record):
    kind: str
    weights: list[PositiveFloat]


class SavedStage(Record):
    service: SavedTimed
    routes: SavedShares
    bands: list[Size]
    shows_waits: bool
    setup: list[Size]
    lost: list[Share]
    delay: SavedTimed | None
    patience: list[SavedHazard] | None
    discipline: SavedDiscipline
    places: Annotated[float, Field(ge=1, le=1e9, multiple_of=1)] | None
    staffing: SavedStaffing | None


class SavedNetwork(Record):
    stages: list[str]
    categories: list[str]
    parts: list[SavedStage]
    mix: SavedShares
    longest_wait: Annotated[float, Field(ge=0, le=1e7)]
    trust: Share
    corrections: dict[str, dict[str, SavedCombination]]


class SavedChoice(Record):
    what: str
    chosen: str
    why: str


class SavedFile(Record):
    format_version: Literal[2]
    notation: str
    time_unit: Literal["second"]
    choices: list[SavedChoice]
    warnings: list[str]
    timezone: str | None
    fitted_until: Instant
    visits: NonNegativeInt
    dispersion: NonNegativeFloat
    day_share: NonNegativeFloat
    service: SavedPhaseType
    speeds: list[Annotated[float, Field(ge=0.01, le=100)]]
    hourly_service: list[SavedPhaseType]
    patience: SavedPhaseType | None
    retrials: SavedRetrials | None
    arrival_process: SavedProcess | None
    roster: SavedRoster | None
    forced: SavedForced
    within: Size
    delay: list[Size]
    staffing: SavedStaffing | None
    state_rates: SavedStateRates | None
    arrival_rate: SavedProfile
    forecaster: SavedForecaster
    network: SavedNetwork | None


def fields_of(source: Any, record: type[Record], **others: Any) -> dict[str, Any]:
    """A record's fields, from the attributes of `source` except where `others` has them."""
    return {name: others[name] if name in others else getattr(source, name) for name in record.model_fields}


def finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if np.isfinite(value) else None


def array(name: str, values: list[Any], *shape: int | None) -> np.ndarray:
    """A table of this shape, where None stands for any length but zero."""
    rows = {len(row) for row in values} if len(shape) == 2 else {1}
    table = np.array(values if len(rows) == 1 else [])
    require(
        table.size > 0 and all(want in (None, got) for want, got in zip(shape, table.shape, strict=True)),
        name,
    )
    return table


def require(sound: Any, name: str) -> None:
    """Refuse a field that is valid by itself, but not beside the others."""
    if not sound:
        raise ValueError(f"{name} does not fit the rest")
