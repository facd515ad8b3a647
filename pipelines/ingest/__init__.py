"""Reading logs of every shape into one validated type."""

from ..data.clock import Clock
from ..data.log import Log
from ..data.time_units import format_duration, parse_duration
from .reader import read_log

__all__ = ["Clock", "Log", "format_duration", "parse_duration", "read_log"]
