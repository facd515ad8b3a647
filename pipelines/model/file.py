"""The model file: validated JSON whose layout is written out here, apart from the classes that use it.

A change to these records needs a new `FORMAT_VERSION` and a migration: every saved file must keep opening.
"""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    ValidationError,
)

from ...estimate.arrivals.level import Level
from ...estimate.arrivals.rate import ArrivalRateFit
from ...estimate.durations.stays import HOURS, SLOTS
from ...estimate.system.calibration import KNOTS, Calibration
from ...models import MAP, InputError, PhaseType, Retrials, Schedule
from ...models.solvers.cohorts import StayLaw
from ..data.clock import Clock
from ..forecasting.correction import CLUES, SIGNS
from ..forecasting.timeline import Grid
from ..forecasting.unlimited import Flow
from ..limits import MODEL_MEGABYTES
from .demand import Demand
from .fitted import Choice, FittedModel
from .servers import Roster, Staffing

FORMAT_VERSION = 1

Share = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0, le=1e12)]
Instant = Annotated[float, Field(ge=-1e11, le=1e11)]
Table = list[list[Size]]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class _Profile(_Record):
    expected: Table
    relative_error: Table
    typical_error: NonNegativeFloat
    day_type: list[NonNegativeInt]
    annual: list[Annotated[float, Field(ge=-20, le=20)]]
    half_life_days: PositiveFloat | None
    first_day: Annotated[int, Field(ge=-100_000, le=100_000)]
    holidays: str | None


class _PhaseType(_Record):
    alpha: list[float]
    T: list[list[float]]


class _Process(_Record):
    D0: list[list[float]]
    D1: list[list[float]]
    entry: Table | None


class _Retrials(_Record):
    probability: Share
    rate: PositiveFloat
    share: Share


class _Roster(_Record):
    starts: list[float]
    servers: list[Size]
    period: PositiveFloat | None
    until: float | None


class _Stays(_Record):
    ages: list[Annotated[int, Field(ge=0, le=1_000_000)]]
    odds: list[Size]
    band: list[NonNegativeInt]
    by_arrival: Table
    by_clock: Table


class _Level(_Record):
    variances: Annotated[list[Annotated[float, Field(gt=0, le=10)]], Field(min_length=4, max_length=4)]
    memories: Annotated[list[PositiveFloat], Field(min_length=3, max_length=3)]
    burstiness: Annotated[float, Field(ge=1, le=1e4)]
    converged: bool


class _Calibration(_Record):
    leads: list[PositiveFloat]
    weights: list[list[float]]
    spread: list[list[float]]
    shape: list[list[float]]


class _Forecaster(_Record):
    tick: PositiveFloat
    bin: PositiveFloat
    stays: _Stays
    arrival_level: _Level
    pace: _Level
    calibration: _Calibration
    finite_share: Share


class _Choice(_Record):
    what: str
    chosen: str
    why: str


class _File(_Record):
    format_version: Literal[1]
    notation: str
    time_unit: Literal["second"]
    choices: list[_Choice]
    warnings: list[str]
    timezone: str | None
    fitted_until: Instant
    visits: NonNegativeInt
    dispersion: NonNegativeFloat
    service: _PhaseType
    speeds: list[Annotated[float, Field(ge=0.01, le=100)]]
    patience: _PhaseType | None
    retrials: _Retrials | None
    arrival_process: _Process | None
    roster: _Roster | None
    staffing: Table | None
    arrival_rate: _Profile
    forecaster: _Forecaster


def to_json(model: FittedModel) -> str:
    """The text of a model's file."""
    profile, flow, process, roster = model.demand.profile, model.flow, model.arrival_process, model.roster
    content = {
        "format_version": FORMAT_VERSION,
        "notation": model.notation,
        "time_unit": "second",
        "choices": [choice._asdict() for choice in model.choices],
        "warnings": model.warnings,
        "timezone": model.demand.clock.timezone,
        "fitted_until": model.fitted_until,
        "visits": model.visits,
        "dispersion": model.dispersion,
        "service": _fields(model.service, _PhaseType),
        "speeds": model.speeds,
        "patience": model.patience and _fields(model.patience, _PhaseType),
        "retrials": model.retrials and _fields(model.retrials, _Retrials, share=model.retrial_share),
        "arrival_process": process and _fields(process, _Process, entry=model.entry),
        "roster": roster
        and _fields(roster.schedule, _Roster, servers=roster.schedule.values, until=_finite(roster.until)),
        "staffing": model.staffing and model.staffing.table,
        "arrival_rate": _fields(
            profile,
            _Profile,
            half_life_days=_finite(profile.half_life),
            first_day=model.demand.first_day,
            holidays=model.demand.holidays,
        ),
        "forecaster": _fields(
            flow.grid,
            _Forecaster,
            stays=_fields(flow.stays, _Stays),
            arrival_level=_fields(flow.arrival_level, _Level),
            pace=_fields(flow.pace, _Level),
            calibration=_fields(model.calibration, _Calibration),
            finite_share=model.finite_share,
        ),
    }
    # One line for each part keeps the choices, at the top, within reach of a reader.
    lines = (
        f' "{key}": {json.dumps(value, default=_plain, indent=2 if key == "choices" else None)}'
        for key, value in content.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    _File.model_validate_json(text)  # never write what could not be read
    return text


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Open a model file saved by this release or any earlier one."""
    try:
        MODEL_MEGABYTES.check(Path(path).stat().st_size / 1e6, str(path))
        text = Path(path).read_bytes().decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    try:
        content = json.loads(text)
        version = content.get("format_version") if isinstance(content, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            return _model(_File.model_validate_json(text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged or is not a queuelens model file ({_fault(error)}): fit the model again."
        ) from None
    raise InputError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}: upgrade "
        "queuelens."
    )


def _fault(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc'])) or 'its content'}: {first['msg'].lower()}"
    return str(error).rstrip(".")[:200]


def _fields(source: Any, record: type[_Record], **others: Any) -> dict[str, Any]:
    return {name: others[name] if name in others else getattr(source, name) for name in record.model_fields}


def _plain(value: np.ndarray | np.generic) -> Any:
    return value.tolist()


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _array(name: str, values: list[Any], *shape: int | None) -> np.ndarray:
    """A table of this shape, where None stands for any length but zero."""
    rows = {len(row) for row in values} if len(shape) == 2 else {1}
    array = np.array(values if len(rows) == 1 else [])
    _require(
        array.size > 0 and all(want in (None, got) for want, got in zip(shape, array.shape, strict=True)),
        name,
    )
    return array


def _require(sound: Any, name: str) -> None:
    if not sound:
        raise ValueError(f"{name} does not fit the rest")


def _model(file: _File) -> FittedModel:
    demand, process, retrials, roster = _demand(file), file.arrival_process, file.retrials, file.roster
    types = int(demand.profile.day_type.max()) + 1
    model = FittedModel(
        fitted_until=file.fitted_until,
        visits=file.visits,
        demand=demand,
        dispersion=file.dispersion,
        arrival_process=process and MAP(process.D0, process.D1),
        entry=None
        if process is None or process.entry is None
        else _array("entry", process.entry, None, None),
        service=PhaseType(file.service.alpha, file.service.T),
        speeds=_array("speeds", file.speeds, HOURS),
        patience=file.patience and PhaseType(file.patience.alpha, file.patience.T),
        retrials=retrials and Retrials(retrials.probability, retrials.rate),
        retrial_share=retrials.share if retrials else 0.0,
        staffing=None if file.staffing is None else Staffing(_array("staffing", file.staffing, types, None)),
        roster=roster
        and Roster(
            Schedule(roster.starts, roster.servers, roster.period),
            np.inf if roster.until is None else roster.until,
        ),
        flow=_flow(file.forecaster),
        calibration=_calibration(file.forecaster.calibration),
        finite_share=file.forecaster.finite_share,
        choices=tuple(Choice(choice.what, choice.chosen, choice.why) for choice in file.choices),
        warnings=tuple(file.warnings),
    )
    model.queue(model.fitted_until, model.fitted_until)  # the queue checks that its parts agree
    return model


def _demand(file: _File) -> Demand:
    saved = file.arrival_rate
    expected = _array("arrival_rate.expected", saved.expected, None, None)
    _require(
        len(expected) in (7, 8) and 288 % expected.shape[1] == 0 and expected.any(), "arrival_rate.expected"
    )
    day_type = _array("arrival_rate.day_type", saved.day_type, len(expected))
    _require(day_type.max() < len(expected) and len(saved.annual) % 2 == 0, "arrival_rate")
    error = _array("arrival_rate.relative_error", saved.relative_error, *expected.shape)
    profile = ArrivalRateFit(
        expected, error, day_type, np.array(saved.annual), saved.half_life_days or np.inf, saved.typical_error
    )
    return Demand(profile, saved.first_day, Clock(file.timezone), saved.holidays)


def _calibration(saved: _Calibration) -> Calibration:
    leads = _array("calibration.leads", saved.leads, None)
    shape = _array("calibration.shape", saved.shape, len(leads), len(KNOTS))
    _require((np.diff(leads) > 0).all() and (np.diff(KNOTS + shape) > 0).all(), "calibration")
    return Calibration(
        leads,
        _array("calibration.weights", saved.weights, len(leads), CLUES),
        _array("calibration.spread", saved.spread, len(leads), 1 + SIGNS),
        shape,
    )


def _flow(saved: _Forecaster) -> Flow:
    _require(60 <= saved.tick <= 86400 and saved.bin / saved.tick in range(1, 16), "forecaster.tick")
    ages = _array("stays.ages", saved.stays.ages, None)
    _require(ages[0] == 0 and (np.diff(ages) > 0).all(), "stays.ages")
    band = _array("stays.band", saved.stays.band, len(ages))
    stays = StayLaw(
        ages,
        _array("stays.odds", saved.stays.odds, len(ages)),
        band,
        _array("stays.by_arrival", saved.stays.by_arrival, band.max() + 1, HOURS),
        _array("stays.by_clock", saved.stays.by_clock, band.max() + 1, SLOTS),
    )
    levels = (
        Level(np.array(level.variances), np.array(level.memories), level.burstiness, level.converged)
        for level in (saved.arrival_level, saved.pace)
    )
    return Flow(Grid(saved.tick, saved.bin), stays, *levels)
