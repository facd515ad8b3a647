"""One peer's fit, run by fitters.py in the peers' environment: prints its CPU time and result as JSON."""

import contextlib
import io
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Fit = Callable[[], dict[str, Any]]


def phasedist_coxian(values: np.ndarray, order: int) -> Fit:
    import phasedist

    def fit() -> dict[str, Any]:
        law = phasedist.fit(obs=values, nphases=order, dtype="coxian", seed=0, itermax=300)
        return {"alpha": np.ravel(law.getinitdist()), "T": law.getphasegen()}

    return fit


def butools_hyper_erlang(values: np.ndarray, order: int) -> Fit:
    from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

    def fit() -> dict[str, Any]:
        alpha, generator, _ = PHFromTrace(values, order)
        return {"alpha": np.ravel(alpha), "T": generator}

    return fit


def butools_map(values: np.ndarray, order: int) -> Fit:
    from line_solver.lib.thirdparty.butools.fitting import MAPFromTrace

    return lambda: dict(zip(["D0", "D1"], MAPFromTrace(values, order), strict=False))


def birdepy_rates(path: np.ndarray, _: int) -> Fit:
    import birdepy

    times, counts = path[0].tolist(), path[1].astype(int).tolist()
    limits = [[1e-3, 100], [1e-3, 100]]
    return lambda: {
        "rates": birdepy.estimate(times, counts, [5, 2], limits, model="M/M/inf", scheme="continuous").p
    }


if __name__ == "__main__":
    peer, data, order = sys.argv[1:]
    with contextlib.redirect_stdout(io.StringIO()):
        fit = globals()[peer](np.load(data), int(order))  # imports are not timed
        started = time.process_time()
        model = fit()
        seconds = time.process_time() - started
    print(
        json.dumps({"seconds": seconds, "model": {name: np.asarray(x).tolist() for name, x in model.items()}})
    )
