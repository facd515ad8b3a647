"""The forward equations of a birth-death process whose rates have a factor that varies in time."""

import math

import numpy as np

from ..compiled import compiled
from ..validation import Array

MOST_WORK = 1e8  # jumps times states, about a tenth of a second; beyond it, states are pooled
NEGLIGIBLE = 1e-10


def birth_death_laws(
    births: Array, deaths: Array, start: int, spans: Array, factors: Array, work: float = MOST_WORK
) -> tuple[Array, int]:
    """The law of the state at the start and after each of `spans`, and the states pooled in each column.

    `births` and `deaths` are rates for the states 0, 1, ...; nobody is born in the last. In each span they
    are multiplied by the two `factors` (spans x 2). A large system jumps between every so many states, at
    rates that keep its drift and its variance; column `j` then stands for `start % width + j * width`.
    """
    jumps = spans @ factors @ [births[start:].max(), deaths[min(2 * start, len(deaths) - 1)]]
    spread = min(12 * math.sqrt(start + 1), len(births))
    # Pooling by `width` takes the square of it from the jumps. It must stay well under the spread.
    width = int(np.clip(np.cbrt(jumps * spread / work), 1, max(spread / 36, 1)))
    kept = slice(start % width, None, width)
    laws = np.zeros((len(spans) + 1, len(births[kept])))
    laws[0, start // width] = 1
    _advance(births[kept].copy(), deaths[kept].copy(), float(width), spans, factors, laws)
    return laws, width


@compiled
def _advance(births: Array, deaths: Array, width: float, spans: Array, factors: Array, laws: Array) -> None:
    """Uniformization, in stretches of about 30 jumps, over the states that hold any probability."""
    size, most_jumps, reach = len(births), 30.0, 80
    up, down, law, term, moved = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    for state in range(size):
        law[state] = laws[0, state]
    for span in range(len(spans)):
        remaining = spans[span]
        while remaining > 0:
            low, high = 0, size - 1
            while law[low] < NEGLIGIBLE:
                low += 1
            while law[high] < NEGLIGIBLE:
                high -= 1
            margin = min(reach, 12 + (high - low))
            low, high, fastest = max(low - margin, 0), min(high + margin, size - 1), 1e-300
            for state in range(low, high + 1):
                born, died = births[state] * factors[span, 0], deaths[state] * factors[span, 1]
                drift = (born - died) / width
                noise = max((born + died) / width**2, abs(drift))
                up[state], down[state] = (
                    (noise + drift) / 2 * (state < high),
                    (noise - drift) / 2 * (state > low),
                )
                fastest = max(fastest, up[state] + down[state])
            step = min(remaining, min(most_jumps, margin / 3) / fastest)
            remaining, weight, total, jumps = remaining - step, math.exp(-fastest * step), 0.0, 0
            for state in range(low, high + 1):
                up[state], down[state] = up[state] / fastest, down[state] / fastest
                term[state], law[state] = law[state], 0.0
            while total < 1 - NEGLIGIBLE:
                for state in range(low, high + 1):
                    law[state] += weight * term[state]
                    moved[state] = term[state] * (1 - up[state] - down[state])
                for state in range(low, high):
                    moved[state + 1] += term[state] * up[state]
                for state in range(low, high):
                    moved[state] += term[state + 1] * down[state + 1]
                term, moved = moved, term
                total, jumps = total + weight, jumps + 1
                weight *= fastest * step / jumps
        for state in range(size):
            laws[span + 1, state] = law[state]
