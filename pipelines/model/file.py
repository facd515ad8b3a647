"""The model file: from the parts to validated JSON, and back."""

import json
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from ...estimate.durations.stays import HOURS, SLOTS
from ...estimate.system.calibration import KNOTS, PRIOR_SD, SPREAD_PRIOR_SD, Calibration
from ...estimate.system.capacity import Turnout
from ...estimate.system.combination import UNCHANGED, Combination
from ...estimate.system.state_curves import Curve
from ...models import MAP, InputError, PhaseType, Retrials, Schedule
from ...models.solvers.cohorts import StayLaw
from ..data.roster import Roster
from ..limits import MODEL_MEGABYTES
from . import records as saved
from .arrivals import ArrivalModel
from .counts_file import CountsModel, counts_model_in
from .migration import from_version_1
from .network_file import network_content, read_network
from .parts import Choice, Parts, Shares
from .rate_file import as_text, rate_fields, read_level, read_rate
from .records import FORMAT_VERSION, array, fields_of, finite, require
from .specification import Specification
from .staffing import Staffing
from .state_rates import StateRates
from .stays import Grid, ObservedStays

Model = TypeVar("Model", bound=Parts)


def to_json(model: Parts, notation: str) -> str:
    """The text of a model's file."""
    arrivals, stays, staffing, rates = model.arrivals, model.stays, model.staffing, model.state_rates
    rate, roster = arrivals.calendar_rate, model.specification.roster
    content = {
        "format_version": FORMAT_VERSION,
        "notation": notation,
        "time_unit": "second",
        "choices": [choice._asdict() for choice in model.choices],
        "warnings": model.warnings,
        "timezone": model.calendar.clock.timezone,
        "fitted_until": model.fitted_until,
        "visits": model.visits,
        "forced": fields_of(model.specification, saved.SavedForced),
        "within": model.within,
        "dispersion": arrivals.dispersion,
        "day_share": arrivals.day_share,
        "service": fields_of(model.service, saved.SavedPhaseType),
        "speeds": model.speeds,
        "hourly_service": [fields_of(law, saved.SavedPhaseType) for law in model.hourly_service],
        "delay": model.delay,
        "patience": model.patience and fields_of(model.patience, saved.SavedPhaseType),
        "retrials": model.retrials
        and fields_of(model.retrials, saved.SavedRetrials, share=model.retrial_share),
        "arrival_process": arrivals.spacing
        and fields_of(arrivals.spacing, saved.SavedProcess, entry=model.entry),
        "roster": roster
        and fields_of(
            roster.schedule, saved.SavedRoster, servers=roster.schedule.values, until=finite(roster.until)
        ),
        "staffing": staffing and _staffing_fields(staffing),
        "state_rates": rates
        and fields_of(
            rates,
            saved.SavedStateRates,
            births=rates.births._asdict(),
            deaths=rates.deaths._asdict(),
            limit=finite(rates.limit),
        ),
        "arrival_rate": rate_fields(rate),
        "forecaster": fields_of(
            stays.grid,
            saved.SavedForecaster,
            stays=fields_of(stays.law, saved.SavedStays),
            arrival_level=arrivals.drift and fields_of(arrivals.drift, saved.SavedLevel),
            pace=stays.pace and fields_of(stays.pace, saved.SavedLevel),
            calibration=fields_of(model.calibration, saved.SavedCalibration),
            shares=model.shares,
            corrections={
                name: fields_of(each, saved.SavedCombination) for name, each in model.corrections.items()
            },
        ),
        "network": model.network and network_content(model.network, _staffing_fields),
    }
    return as_text(content, saved.SavedFile)


def _staffing_fields(staffing: Staffing) -> dict[str, Any]:
    return fields_of(
        staffing,
        saved.SavedStaffing,
        error=[list(map(finite, row)) for row in staffing.error],
        turnout=staffing.turnout and staffing.turnout.variances,
    )


def read_parts(path: str | os.PathLike[str], kind: type[Model]) -> Model | CountsModel:
    """The model in a file of this release or any earlier one."""
    try:
        MODEL_MEGABYTES.check(Path(path).stat().st_size / 1e6, str(path))
        text = Path(path).read_bytes().decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    try:
        content = json.loads(text)
        version = content.get("format_version") if isinstance(content, dict) else None
        if not (isinstance(version, int) and version > FORMAT_VERSION):
            if version and content.get("data") == "counts":
                return counts_model_in(text)
            text = json.dumps(from_version_1(content)) if version == 1 else text
            return _model(saved.SavedFile.model_validate_json(text), kind)
    except (ValueError, LookupError, TypeError, RecursionError) as error:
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
    return f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")[:200]


def _model(file: saved.SavedFile, kind: type[Model]) -> Model:
    process, retrials, roster, forecaster = file.arrival_process, file.retrials, file.roster, file.forecaster
    require(abs(sum(forecaster.shares) - 1) < 1e-6, "forecaster.shares")
    rate = read_rate(file.arrival_rate, file.timezone)
    orders = [len(law.alpha) for law in file.hourly_service]
    require(orders == orders[:1] * HOURS, "hourly_service")
    model = kind(
        specification=Specification(
            **file.forced.model_dump(),
            holidays=rate.calendar.holidays,
            events=rate.effects.events,
            roster=roster
            and Roster(
                Schedule(roster.starts, roster.servers, roster.period),
                np.inf if roster.until is None else roster.until,
            ),
        ),
        fitted_until=file.fitted_until,
        visits=file.visits,
        arrivals=ArrivalModel(
            rate,
            file.dispersion,
            file.day_share,
            forecaster.arrival_level and read_level(forecaster.arrival_level),
            process and MAP(process.D0, process.D1),
        ),
        entry=None if process is None or process.entry is None else array("entry", process.entry, None, None),
        service=PhaseType(file.service.alpha, file.service.T),
        speeds=array("speeds", file.speeds, HOURS),
        hourly_service=tuple(PhaseType(law.alpha, law.T) for law in file.hourly_service),
        delay=array("delay", file.delay, None),
        patience=file.patience and PhaseType(file.patience.alpha, file.patience.T),
        retrials=retrials and Retrials(retrials.probability, retrials.rate),
        retrial_share=retrials.share if retrials else 0.0,
        staffing=file.staffing and _staffing(file.staffing),
        stays=_stays(forecaster),
        state_rates=file.state_rates and _state_rates(file.state_rates),
        within=file.within,
        shares=Shares(*forecaster.shares),
        calibration=_calibration(forecaster.calibration),
        corrections={name: _combination(each) for name, each in forecaster.corrections.items()},
        choices=tuple(Choice(choice.what, choice.chosen, choice.why) for choice in file.choices),
        warnings=tuple(file.warnings),
        network=file.network and read_network(file.network, _staffing, _combination),
    )
    model.queue(model.fitted_until, model.fitted_until)  # the queue checks that its parts agree
    return model


def _staffing(staffing: saved.SavedStaffing) -> Staffing:
    servers = array("staffing.servers", staffing.servers, None, None)
    require(len(servers) in (7, 8) and 48 % servers.shape[1] == 0, "staffing.servers")
    error = np.nan_to_num(array("staffing.error", staffing.error, *servers.shape).astype(float), nan=np.inf)
    turnout = None if staffing.turnout is None else Turnout(np.array(staffing.turnout))
    return Staffing(
        servers, error, array("staffing.closed", staffing.closed, *servers.shape), turnout, staffing.scale
    )


def _state_rates(rates: saved.SavedStateRates) -> StateRates:
    def curve(each: saved.SavedCurve) -> Curve:
        states = _rising("state_rates.states", each.states)
        values = array("state_rates.rates", each.rates, len(states))
        return Curve(states, values, array("state_rates.factors", each.factors, 7, HOURS), each.elasticity)

    return StateRates(curve(rates.births), curve(rates.deaths), rates.limit or np.inf, rates.in_order)


def _calibration(calibration: saved.SavedCalibration) -> Calibration:
    leads = _rising("calibration.leads", calibration.leads)
    shape = array("calibration.shape", calibration.shape, len(leads), len(KNOTS))
    require((np.diff(KNOTS + shape) > 0).all(), "calibration.shape")
    weights = array("calibration.weights", calibration.weights, len(leads), len(PRIOR_SD))
    return Calibration(
        leads,
        weights,
        array("calibration.spread", calibration.spread, len(leads), len(SPREAD_PRIOR_SD)),
        shape,
    )


def _combination(each: saved.SavedCombination) -> Combination:
    leads = _rising("corrections.leads", each.leads)
    return Combination(
        leads, array("corrections.weights", each.weights, len(leads), len(UNCHANGED)), each.skill
    )


def _stays(forecaster: saved.SavedForecaster) -> ObservedStays:
    tick, stays = forecaster.tick, forecaster.stays
    require(60 <= tick <= 86400 and forecaster.bin / tick in range(1, 16), "forecaster.tick")
    ages = _rising("stays.ages", stays.ages)
    require(ages[0] == 0, "stays.ages")
    band = array("stays.band", stays.band, len(ages))
    law = StayLaw(
        ages,
        array("stays.odds", stays.odds, len(ages)),
        band,
        array("stays.by_arrival", stays.by_arrival, band.max() + 1, HOURS),
        array("stays.by_clock", stays.by_clock, band.max() + 1, SLOTS),
    )
    return ObservedStays(Grid(tick, forecaster.bin), law, forecaster.pace and read_level(forecaster.pace))


def _rising(name: str, values: list[Any]) -> np.ndarray:
    table = array(name, values, None)
    require((np.diff(table) > 0).all(), name)
    return table
