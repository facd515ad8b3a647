"""Seeded random queues, their true answers by long simulation, and how far a solution is from those."""

from dataclasses import dataclass

import numpy as np

from queuelens.models import MAP, PhaseType, Polya, Queue, Retrials, Schedule, Solution, State, solve

MEAN_ERROR, VARIANCE_ERROR = 0.02, 0.10
_TRUTH_SEED = 1  # not the default, so that `simulate` is not held against itself


@dataclass(frozen=True)
class Case:
    queue: Queue
    times: np.ndarray
    start: State
    kinds: tuple[str, ...]


def random_case(seed):
    """From 1 to 300 servers or unlimited, at loads of 0.5 to 1.4, for 2 to 160 mean service times."""
    rng, kinds = np.random.default_rng(seed), []

    def pick(part, **chances):
        kind = str(rng.choice(list(chances), p=np.array(list(chances.values())) / sum(chances.values())))
        kinds.append(f"{part}: {kind}")
        return kind

    unit = float(rng.choice([1, 180, 1e-3]))
    horizon, size = rng.uniform(2, 16) * unit, _between(rng, 1, 300)
    if seed % 10 == 0:  # long enough to settle, and smaller so as to be quick to simulate
        horizon, size = 10 * horizon, size**0.7
    steps = np.linspace(0, horizon, rng.integers(2, 7), endpoint=False)

    def stepwise(values):
        return Schedule(steps * 0.6, values, period=0.6 * horizon) if seed % 2 else Schedule(steps, values)

    staffing = pick("servers", constant=9, roster=6, closing=2, unlimited=3)
    servers = np.inf if staffing == "unlimited" else np.ceil(size)
    if staffing in ("roster", "closing"):
        roster = np.ceil(size * rng.uniform(0.6, 1.4, len(steps)))
        roster[rng.integers(len(steps) - 1)] *= staffing == "roster"
        servers = stepwise(roster)

    level, swing, cycle = (
        np.ceil(size) * rng.uniform(0.5, 1.4) / unit,
        rng.uniform(0.1, 0.7),
        rng.uniform(0.3, 2),
    )
    rate = {
        "constant": level,
        "steps": stepwise(level * (1 + swing * rng.uniform(-1, 1, len(steps)))),
        "wave": lambda t: level * (1 + swing * np.sin(cycle * t / unit)),
    }[pick("rate", constant=1, steps=1, wave=1)]

    kind = pick("service", exponential=4, erlang=3, variable=4, stiff=3, coxian=3, cyclic=1, schedule=3)
    if kind == "schedule":
        service = stepwise(
            [_law(rng, rng.choice(["variable", "pair"]), unit * _between(rng, 0.6, 1.6)) for _ in steps]
        )
    else:
        service = _law(rng, kind, unit)

    kind = pick("arrivals", poisson=8, erlang=2, variable=2, bursty=4, polya=2, schedule=2)
    process = None
    if kind in ("erlang", "variable"):
        process = _law(rng, kind, 1)
    elif kind == "bursty":
        process = _bursty(rng, level * unit)
    elif kind == "polya":
        process = Polya(_between(rng, 0.002, 0.2))
    elif kind == "schedule":
        process = stepwise([_bursty(rng, level * unit) for _ in steps])
    dispersion = _between(rng, 0.002, 0.2) * (pick("days", alike=6, differ=1) == "differ")

    kind = pick("patience", none=6, exponential=8, erlang=3, variable=3)
    patience = None if kind == "none" else _law(rng, kind, unit * _between(rng, 0.1, 5))
    retrials = None
    if patience and (kind := pick("retrials", none=6, constant=3, schedule=1)) != "none":
        chances = rng.uniform(0.1, 0.9, len(steps))
        retrials = Retrials(
            stepwise(chances) if kind == "schedule" else chances[0], _between(rng, 0.2, 5) / unit
        )

    speeds = [1.0, 1.0]
    if pick("speeds", constant=7, steps=1) == "steps":
        speeds = [stepwise(rng.uniform(0.5, 1.5, len(steps))) for _ in speeds]
    start = State()
    if pick("start", empty=3, occupied=2) == "occupied":
        busy, waiting = (
            rng.exponential(unit, rng.poisson(share * size)) for share in rng.uniform(0, [1.1, 0.3])
        )
        start = State(busy, waiting / 5, rng.poisson(0.2 * size) if retrials else 0)
    queue = Queue(rate, service, process, servers, patience, retrials, None, *speeds, dispersion)
    return Case(queue, np.linspace(0, horizon, rng.choice([2, 5, 13, 21]))[1:], start, tuple(kinds))


def truth(case, customers):
    """The mean and the variance at each time, and their standard errors, from about so many customers."""
    trial = solve(case.queue, case.times, "simulate", case.start, 20)
    replications = int(np.clip(customers / (trial.arrivals[-1] + case.start.present + 20), 2000, 200_000))
    solution = solve(case.queue, case.times, "simulate", case.start, replications, _TRUTH_SEED)
    chances = solution.distribution()
    fourth = np.sum(chances * (np.arange(chances.shape[1]) - solution.mean[:, None]) ** 4, axis=1)
    noise = np.sqrt(np.maximum(fourth - solution.variance**2, 0) / replications)
    return np.array([solution.mean, solution.variance, solution.standard_error, noise])


def verdict(solution: Solution, true):
    """What became of a solution: "warned", "right" or "wrong"."""
    mean, variance = errors(solution, true)
    if solution.warnings:
        return "warned"
    return "right" if mean <= MEAN_ERROR and variance <= VARIANCE_ERROR else "wrong"


def errors(solution: Solution, true):
    """In the mean and the variance: the summed error beyond two standard errors, over the summed truth."""
    beyond = np.maximum(abs([solution.mean, solution.variance] - true[:2]) - 2 * true[2:], 0)
    mean, variance = beyond.sum(axis=1) / np.maximum(true[:2].sum(axis=1), 1e-12)
    return mean, variance * (solution.method != "fluid")


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _law(rng, kind, mean):
    if kind == "exponential":
        law = PhaseType.exponential(1)
    elif kind == "erlang":
        law = PhaseType.erlang(rng.integers(2, 7), 1)
    elif kind == "pair":
        law = PhaseType.coxian([1, _between(rng, 0.3, 3)], [rng.uniform(0.5, 1)])
    elif kind == "variable":
        rare = rng.uniform(0.05, 0.5)
        law = PhaseType.hyperexponential([1 - rare, rare], [1, _between(rng, 2, 30)])
    elif kind == "stiff":
        quick = rng.uniform(0.1, 0.7)
        law = PhaseType.hyperexponential([quick, 1 - quick], [_between(rng, 1e-9, 1e-2), 1])
    elif kind == "coxian":
        law = PhaseType.coxian(np.geomspace(_between(rng, 3, 1e4), 1, 5), rng.uniform(0.4, 1, 4))
    else:
        back = rng.uniform(0.2, 0.8)
        law = PhaseType([0.3, 0.7], [[-2, 1.5], [back, -1]])
    return law.scaled(mean / law.mean)


def _bursty(rng, per_service):
    """A busy and a quiet phase, which last from a tenth of a service time to ten."""
    rates = np.array([_between(rng, 1.3, 8), 1])
    switches = np.array([_between(rng, 0.1, 10) for _ in rates]) * rates.mean() / per_service
    return MAP(np.diag(-rates - switches) + np.diag(switches)[:, ::-1], np.diag(rates))
