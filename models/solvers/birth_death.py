"""The forward equations of a birth-death process whose rates have a factor that varies in time."""

import math

import numpy as np

from ..compiled import compiled
from ..validation import Array

MOST_WORK = 1e8  # jumps times states, about a tenth of a second; beyond it, states are pooled
NEGLIGIBLE = 1e-8
MOST_JUMPS, MARGIN = 100.0, 10  # expected in one stretch; states kept beyond those with any probability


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
    space = np.zeros((5, laws.shape[1] + 2))
    _advance(births[kept].copy(), deaths[kept].copy(), float(width), spans, factors, space, laws)
    return laws, width


@compiled
def _advance(
    births: Array, deaths: Array, width: float, spans: Array, factors: Array, space: Array, laws: Array
) -> None:
    """Uniformization, stretch by stretch, over the states that hold any probability and a margin."""
    size, jumps, after = len(births), 1.0, space[4]
    # The window's states sit from index 1, between two that stay empty, so that one loop moves them all.
    up, down, term, moved = space[0], space[1], space[2], space[3]
    for span in range(len(spans)):
        law, remaining = laws[span + 1], spans[span]
        for state in range(size):
            law[state] = laws[span, state]
        while remaining > 0:
            low, high = 0, size - 1
            while law[low] < NEGLIGIBLE:
                low += 1
            while law[high] < NEGLIGIBLE:
                high -= 1
            margin = MARGIN + (high - low) // 16
            low, high, fastest = max(low - margin, 0), min(high + margin, size - 1), 1e-300
            window, count = law[low : high + 1], high - low + 1
            for i in range(count):
                born, died = births[low + i] * factors[span, 0], deaths[low + i] * factors[span, 1]
                drift = (born - died) / width
                noise = max((born + died) / width**2, abs(drift))
                up[i + 1], down[i + 1] = (noise + drift) / 2, (noise - drift) / 2
                fastest = max(fastest, noise)
            step = min(remaining, jumps / fastest)
            up[count] = down[1] = term[count + 1] = moved[count + 1] = 0.0
            for i in range(count):
                up[i + 1], down[i + 1] = up[i + 1] / fastest, down[i + 1] / fastest
                term[i + 1], after[i] = window[i], 0.0
            weight, total, done = math.exp(-fastest * step), 0.0, 0
            while total < 1 - NEGLIGIBLE:
                for i in range(count):
                    after[i] += weight * term[i + 1]
                    staying = term[i + 1] * (1 - up[i + 1] - down[i + 1])
                    moved[i + 1] = staying + term[i] * up[i] + term[i + 2] * down[i + 2]
                term, moved, total, done = moved, term, total + weight, done + 1
                weight *= fastest * step / done
            if max(after[0] * (low > 0), after[count - 1] * (high < size - 1)) > 10 * NEGLIGIBLE:
                jumps = fastest * step / 3  # the law reached the window's edge, so try a shorter stretch
                continue
            for i in range(count):
                window[i] = after[i]
            remaining, jumps = remaining - step, min(1.5 * jumps, MOST_JUMPS)
