"""How a forecast is judged."""

from collections.abc import Sequence

import numpy as np

from ...models.errors import InputError
from ...models.validation import Array

LEVELS = np.array([0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95])
MOST_LEVELS = 199


def quantile_names(levels: Array) -> list[str]:
    """Column names such as `q05` and `q97.5`."""
    return [f"q{'0' * (level < 0.0999999)}{round(100 * level, 6):g}" for level in levels.tolist()]


QUANTILES = quantile_names(LEVELS)


def checked_levels(quantiles: Sequence[float] | str | None) -> Array:
    """The levels that a user asked for, in order; by default the seven that are scored."""
    if quantiles is None:
        return LEVELS
    try:
        levels = np.unique(np.array(quantiles.split(",") if isinstance(quantiles, str) else quantiles, float))
    except (ValueError, TypeError):
        levels = np.zeros(0)
    if not (0 < len(levels) <= MOST_LEVELS and ((levels >= 1e-6) & (levels <= 1 - 1e-6)).all()):
        raise InputError(
            f"quantiles are up to {MOST_LEVELS} levels between 0 and 1, such as 0.05,0.5,0.95, not "
            f"{quantiles!r:.80}."
        )
    return levels


def score(quantiles: Array, observed: Array) -> Array:
    """Twice the pinball loss, averaged over the quantiles (the last axis). Lower is better."""
    miss = observed[..., None] - quantiles
    return 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1)


def covered(quantiles: Array, observed: Array) -> Array:
    """Whether the 90% band, ends included, held what was observed."""
    return (quantiles[..., 0] <= observed) & (observed <= quantiles[..., -1])
