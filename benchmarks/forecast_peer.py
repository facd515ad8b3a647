"""statsforecast's MSTL, for `forecasts.py`, which runs this in the peers' environment.

It reads a job as JSON from standard input, and prints each forecast's seven quantiles and the CPU seconds.
"""

import json
import math
import sys
import time
import warnings

import numpy as np
from statsforecast.models import MSTL

COLUMNS = ("lo-90", "lo-80", "lo-50", "mean", "hi-50", "hi-80", "hi-90")


def quantiles(series: list[float], seasons: list[int], steps: int) -> list[list[float]]:
    """With each season that the series holds twice. They are rounded to whole people.

    The smoothers skip a tenth of the shortest season, much as R's do. Fitting every point is far slower.
    """
    seasons = [each for each in seasons if 2 * each < len(series)]
    jumps = dict.fromkeys(["trend_jump", "low_pass_jump"], math.ceil(seasons[0] / 10))
    model = MSTL(season_length=seasons, stl_kwargs=jumps)
    made = model.forecast(np.array(series, float), h=steps, level=[50, 80, 90])
    return np.column_stack([made[name] for name in COLUMNS]).round().clip(min=0).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = json.load(sys.stdin)
    began = time.process_time()
    made = [quantiles(series, job["seasons"], job["steps"]) for series in job["series"]]
    print(json.dumps([made, time.process_time() - began]))
