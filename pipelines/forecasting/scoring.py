"""How a forecast of a count is judged."""

import numpy as np

from ...models.validation import Array

LEVELS = np.array([0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95])
QUANTILES = [f"q{round(100 * level):02d}" for level in LEVELS]


def score(quantiles: Array, observed: Array) -> Array:
    """Twice the pinball loss, averaged over the quantiles (the last axis). Lower is better."""
    miss = observed[..., None] - quantiles
    return 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1)


def covered(quantiles: Array, observed: Array) -> Array:
    """Whether the 90% band, ends included, held what was observed."""
    return (quantiles[..., 0] <= observed) & (observed <= quantiles[..., -1])
