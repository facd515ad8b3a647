"""What a test compares, once a file has been read."""

import numpy as np


def timings(log):
    """Each visit's wait (None if it never started), stay and whether it was abandoned."""
    start = np.full(len(log), np.nan) if log.service_start is None else log.service_start
    waits = [None if np.isnan(wait) else wait for wait in start - log.arrival]
    return list(zip(waits, log.departure - log.arrival, log.abandoned, strict=True))
