"""How far out a moment method may be, and the warnings that follow from that.

The shares below are the usual errors on random queues like those of `benchmarks/solver_sweep.py`. A method
warns well before its usual error reaches 2% of the mean or 10% of the variance, because the error of one
queue can be three times the usual.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...validation import Array
from ..mixing import Mixture
from ..parts import ageing_patience, arrival_chains, service_laws
from . import layout as at
from .equations import MOST_SKEWED, Engine, Moments

_MEAN_LIMIT, _VARIANCE_LIMIT = 0.008, 0.04
_LINGERING = 0.15  # the share of the times near full load at which the published limits lose their waits
# What the closure leaves of the error at full load: in the mean, in the variance, in the variance for each
# unit of the service law's SCV above 1, and for a count that follows the arrival phase alone.
_LEFT_OF_MEAN, _LEFT_OF_VARIANCE, _LEFT_BY_SCV, _LEFT_BY_PEAKS = 0.011, 0.012, 0.008, 0.12
_LEFT_BY_TAIL = 0.06  # and for a narrow law with a long tail, by the square of its skew beyond a gamma's
# The tail that the closure misses builds up from so many service times on, to this many times its size,
# unless so many mean patiences cut it short.
_SETTLING, _SETTLED, _PATIENCES = 25, 4, 10
_HEAVY_TAIL, _RARE_QUEUE = 1.5, 0.15  # the limits' deviation is stretched by the first to find a rare queue
_UNSKEWED = 0.4  # left when the third cumulant is not followed
# In the variance of a queue whose hazard changes with age: always, and by the log of arrivals' dispersion.
_AGEING, _AGEING_BY_BURSTS = 0.03, 0.1
_FEW_SERVERS = {"closure": 6, "diffusion": 20, "fluid": 20}
_TWO_PEAKS = 0.5  # the share of the variance that the arrival phase explains


@dataclass(frozen=True)
class Doubt:
    """The usual relative errors in a queue like this one, and why it is not to be trusted, if it is not."""

    mean: float
    variance: float
    warnings: tuple[str, ...]


def doubt_of(method: str, engine: Engine, mixture: Mixture, solved: Moments, servers: Array) -> Doubt:
    model, queue, present = engine.model, engine.queue, slice(engine.model.present)
    means, variances = solved.mean(present), np.maximum(solved.covariance(present, present), 0)
    corner, spread, roster = (
        solved.legs[..., i] for i in (at.MEAN_DOUBT, at.VARIANCE_DOUBT, at.ROSTER_DOUBT)
    )
    # Where the law fails it is too narrow, so judge the chance of a queue by at least a Poisson spread.
    queueing = ndtr((means - servers) / np.sqrt(np.maximum(variances, np.maximum(means, 1)))) * (means > 1e-3)
    peaks = _explained_by_phase(solved, variances)
    scv = max(law.scv for law in service_laws(queue))
    roster = roster * max(scv, 1)

    errors = {"corner": [corner, spread], "roster": [roster, 2 * np.sqrt(variances) * roster]}
    if method == "closure" and engine.skewed:
        skew = abs(solved.notes[..., at.SKEW, 0])
        left = _LEFT_OF_VARIANCE + _LEFT_BY_SCV * max(scv - 1, 0) * (1 + skew) + _LEFT_BY_PEAKS * peaks**2
        width = np.minimum(np.sqrt(variances) / (means + 1e-9), 1)
        left += _LEFT_BY_TAIL * (np.maximum(skew - 2 * width, 0) * (1 - width)) ** 2
        lasting = np.minimum(engine.times, _PATIENCES / (model.impatience or 1e-300)) * model.serving
        left *= np.clip(lasting / _SETTLING, 1, _SETTLED)
        errors["corner"] = [_LEFT_OF_MEAN * corner * (1 + 4 * peaks**2), np.minimum(left, 1) * spread]
    elif method == "closure":
        errors["corner"] = [_UNSKEWED * corner, _UNSKEWED * spread]
    else:  # with very variable service a queue is long once it forms, so a rare one matters
        rare = ndtr((means - servers) / np.sqrt(variances + 1) / _HEAVY_TAIL)
        errors["corner"][1] = spread + _RARE_QUEUE * max(scv - 2, 0) * np.minimum(rare, 1 - rare) * variances
    if patience := ageing_patience(queue):
        bursts = max(abs(np.log(chain.index_of_dispersion())) for chain in arrival_chains(queue))
        unlike = abs(np.log(patience.scv))
        lately = np.maximum(queueing, solved.legs[..., at.QUEUED])
        share = lately * max(unlike / (1 + unlike), 0.3) * (_AGEING + _AGEING_BY_BURSTS * bursts)
        errors["patience"] = [share * np.sqrt(variances) / 4, share * variances]

    critical = abs(means - servers) < np.sqrt(variances)
    parts = [
        means,
        variances,
        queueing,
        critical,
        peaks,
        *(part for pair in errors.values() for part in pair),
    ]
    by_day = mixture.spread(np.stack(parts, axis=1).astype(float))
    mean, variance, queueing, critical, peaks, *sizes = mixture.mean(by_day)
    totals = mean.sum() + 1e-12, (variance + mixture.covariance(by_day[:, 0], by_day[:, 0])).sum() + 1e-12
    relative = np.reshape(np.sum(sizes, axis=1), (-1, 2)) / totals
    if len(mixture.weights) > 1:  # an error in the mean that differs between days changes their variance
        relative[0, 1] += 2 * abs(mixture.covariance(by_day[:, 0], by_day[:, 5])).sum() / totals[1]
    relative[:, 1] *= method != "fluid" or len(mixture.weights) > 1
    severity = dict(zip(errors, (relative / [_MEAN_LIMIT, _VARIANCE_LIMIT]).max(axis=1), strict=True))
    in_mean, in_variance = relative.sum(axis=0)

    warnings, open_ = [], (servers > 0) & (servers < np.inf)
    lingering = method != "closure" and np.mean(critical * open_) > _LINGERING
    if lingering or in_mean > _MEAN_LIMIT or in_variance > _VARIANCE_LIMIT:
        cause = "corner" if lingering else max(severity, key=severity.__getitem__)
        warnings.append(_explanation(cause, method, engine.skewed))
    few = _FEW_SERVERS[method] * max(model.impatience / model.serving / 4, 1, 1.5 if patience else 1)
    if (small := open_ & (servers < few) & (queueing > 0.02)).mean() > 0.1 or (
        0 < engine.fewest_servers < few / 2 and not open_.all() and queueing.max() > 0.02
    ):
        fewest = servers[small].min() if small.any() else engine.fewest_servers
        warnings.append(
            f"With as few as {fewest:g} servers the number in system is skewed, and {method} "
            'can be far out; use method="auto".'
        )
    if method == "diffusion" and peaks.mean() > _TWO_PEAKS:
        warnings.append(
            "The number in system follows the phase of the arrivals, so it is far from the normal law that "
            'diffusion gives its quantiles; use method="auto".'
        )
    return Doubt(float(in_mean), float(in_variance), tuple(warnings))


def _explained_by_phase(solved: Moments, variances: Array) -> Array:
    """The share of the variance of the number in system that lies between the arrival phases."""
    phases = slice(solved.model.present, solved.model.present + solved.model.phases)
    chances = np.maximum(solved.states[..., at.MEANS, phases], 1e-6)
    between = np.sum(solved.notes[..., at.ALONG, phases] ** 2 / chances, axis=-1)
    return np.minimum(between / (variances + 1), 1)


def _explanation(cause: str, method: str, skewed: bool) -> str:
    if cause == "roster":
        return (
            f"Servers leave while a widely varying number are busy, which {method} follows poorly; "
            'use method="auto".'
        )
    if cause == "patience":
        return (
            f"With patience that is not exponential, {method} judges the time waited from the length of the "
            'queue, which is unreliable here; use method="auto".'
        )
    if method != "closure":
        return (
            f"The queue lingers near critical load, where the {method} limit misjudges queueing; "
            'use method="closure" or "auto".'
        )
    why = (
        "service or arrivals vary too much for the closure's law"
        if skewed
        else f"with over {MOST_SKEWED} phases the closure does not follow the skew"
    )
    return f'The queue is often near full load, and {why}; use method="auto".'
