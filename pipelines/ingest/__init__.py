"""Reading logs of every shape into one validated type."""

from .clock import Clock
from .durations import format_duration, parse_duration
from .log import Log
from .reader import read_log

__all__ = ["Clock", "Log", "format_duration", "parse_duration", "read_log"]
