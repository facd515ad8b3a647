"""Checks of a log against the simple assumptions of queueing models. `fit` acts on those imported here."""

from .arrivals import day_to_day_variation as day_to_day_variation
from .arrivals import independent_gaps as independent_gaps
from .arrivals import poisson_arrivals as poisson_arrivals
from .check import Check as Check
from .durations import exponential_durations as exponential_durations
from .durations import exponential_patience as exponential_patience
from .durations import stays_independent_of_time as stays_independent_of_time
