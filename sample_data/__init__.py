"""Small simulated logs to try things on. No real person or organisation is in them."""

from pathlib import Path

from ..models.errors import InputError

__all__ = ["SAMPLES", "sample_path"]

SAMPLES = ("call-center", "hospital", "hospital-pathways", "call-report")


def sample_path(name: str) -> Path:
    """Where one of the simulated samples is.

    Args:
        name: One of `SAMPLES`. "call-report" has counts by half hour, and the others visits.

    Returns:
        The path of its Parquet file.

    Example:
        >>> sample_path("hospital").name
        'hospital.parquet'
    """
    if name not in SAMPLES:
        raise InputError(f"There is no sample called {name!r}; choose {' or '.join(SAMPLES)}.")
    return Path(__file__).with_name(f"{name}.parquet")
