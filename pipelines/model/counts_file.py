"""A model of counts, as the user gets it, and its file."""

from dataclasses import asdict
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from ...estimate.durations.census import CensusStays
from ...models.errors import InputError
from ..data.counts import CV_RANGE, Assumed, Counts
from ..data.time_units import format_duration
from . import records as saved
from .arrivals import ArrivalModel
from .counts import CountsParts, Ratio, Widening
from .parts import Choice
from .rate_file import as_text, rate_fields, read_level, read_rate
from .records import FORMAT_VERSION, Record, Size, array, fields_of
from .result import ModelResult
from .specification import Specification

Week = Annotated[list[Size], Field(min_length=168, max_length=168)]


class _Assumed(Record):
    duration: PositiveFloat | None
    whole_stay: bool
    cv: Annotated[float, Field(ge=CV_RANGE[0], le=CV_RANGE[1])] | None
    patience: PositiveFloat | None


class _Ratio(Record):
    by_hour: Week
    level: saved.SavedLevel


class _Stays(Record):
    widths: list[Annotated[float, Field(ge=1, le=1e9)]]
    odds: list[Annotated[float, Field(gt=0, le=1e12)]]
    by_hour: Week
    pace: saved.SavedLevel
    mean: Annotated[float, Field(gt=0, le=1e5)]
    converged: bool


class _Widening(Record):
    leads: list[PositiveFloat]
    factors: list[PositiveFloat]


class _File(Record):
    format_version: Literal[2]
    data: Literal["counts"]
    notation: str
    time_unit: Literal["second"]
    choices: list[saved.SavedChoice]
    warnings: list[str]
    timezone: str | None
    fitted_until: saved.Instant
    visits: NonNegativeInt
    width: Annotated[float, Field(ge=60, le=86400)]
    forced: saved.SavedForced
    dispersion: NonNegativeFloat
    day_share: NonNegativeFloat
    assumed: _Assumed
    arrival_rate: saved.SavedProfile
    arrival_level: saved.SavedLevel | None
    handling: _Ratio | None
    giving_up: _Ratio | None
    stays: _Stays | None
    widening: _Widening | None


class CountsModel(CountsParts, ModelResult):
    """What `fit` learns from counts. `service` and `patience` are None where the report cannot show them."""

    @property
    def notation(self) -> str:
        """The model in Kendall's notation, as far as it goes."""
        arrivals = "Polya_t" if self.dispersion else "M_t"
        if self.service is None:
            return f"{arrivals} arrivals"
        law = "G" if self.stays else "M" if self.service.order == 1 else f"Ph{self.service.order}"
        law += "_t" * bool(self.stays or self.handling)
        return f"{arrivals}/{law}/{'inf' if self.unlimited else 'n_t'}{'+M' if self.patience else ''}"

    def to_json(self) -> str:
        """The text of the model file."""
        arrivals, stays = self.arrivals, self.stays
        ratios = {
            name: ratio and {"by_hour": ratio.by_hour, "level": fields_of(ratio.level, saved.SavedLevel)}
            for name, ratio in (("handling", self.handling), ("giving_up", self.giving_up))
        }
        content = fields_of(
            self,
            _File,
            format_version=FORMAT_VERSION,
            data="counts",
            time_unit="second",
            choices=[choice._asdict() for choice in self.choices],
            timezone=self.calendar.clock.timezone,
            forced=fields_of(self.specification, saved.SavedForced),
            day_share=arrivals.day_share,
            assumed=asdict(self.assumed),
            arrival_rate=rate_fields(arrivals.calendar_rate),
            arrival_level=arrivals.drift and fields_of(arrivals.drift, saved.SavedLevel),
            stays=stays and fields_of(stays, _Stays, pace=fields_of(stays.pace, saved.SavedLevel)),
            widening=self.widening and self.widening._asdict(),
            **ratios,
        )
        return as_text(content, _File)

    def _fitted_to(self) -> str:
        until = self.calendar.clock.describe(self.fitted_until)
        return f"{self.visits:,} arrivals in intervals of {format_duration(self.width)} up to {until}"


def of_counts(model: object, data: object) -> tuple[CountsModel, Counts]:
    """Both, if both are of counts. A model of counts cannot use a log, nor a log's model counts."""
    if isinstance(model, CountsModel) and isinstance(data, Counts):
        return model, data
    kinds = ("a log of visits", "counts by interval")
    fitted, given = kinds if isinstance(data, Counts) else kinds[::-1]
    raise InputError(f"The model was fitted to {fitted}, but this is {given}: fit a model to this data.")


def counts_model_in(text: str) -> CountsModel:
    """The model in the text of a file."""
    file = _File.model_validate_json(text)
    rate, stays, widening = read_rate(file.arrival_rate, file.timezone), file.stays, file.widening
    handling, giving_up = (
        each and Ratio(np.array(each.by_hour), read_level(each.level))
        for each in (file.handling, file.giving_up)
    )
    return CountsModel(
        specification=Specification(
            **file.forced.model_dump(), holidays=rate.calendar.holidays, events=rate.effects.events
        ),
        fitted_until=file.fitted_until,
        visits=file.visits,
        width=file.width,
        arrivals=ArrivalModel(
            rate, file.dispersion, file.day_share, file.arrival_level and read_level(file.arrival_level)
        ),
        assumed=Assumed(**file.assumed.model_dump()),
        handling=handling,
        giving_up=giving_up,
        stays=stays
        and CensusStays(
            array("stays.widths", stays.widths, None),
            array("stays.odds", stays.odds, len(stays.widths) + 1),
            np.array(stays.by_hour),
            read_level(stays.pace),
            stays.mean,
            stays.converged,
        ),
        widening=widening
        and Widening(
            array("widening.leads", widening.leads, None),
            array("widening.factors", widening.factors, len(widening.leads)),
        ),
        choices=tuple(Choice(choice.what, choice.chosen, choice.why) for choice in file.choices),
        warnings=tuple(file.warnings),
    )
