"""Small simulated logs to try things on. No real person or organisation is in them."""

from pathlib import Path

from ..models.errors import InputError

__all__ = ["SAMPLES", "sample_path"]

SAMPLES = ("call-center", "hospital", "hospital-pathways", "call-report")


def sample_path(name: str) -> Path:
    """The Parquet file of one of `SAMPLES`. "call-report" has counts by half hour, and the others visits."""
    if name not in SAMPLES:
        raise InputError(f"There is no sample called {name!r}; choose {' or '.join(SAMPLES)}.")
    return Path(__file__).with_name(f"{name}.parquet")
