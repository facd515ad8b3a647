"""The axes on which a solver's result draws itself."""

from typing import Any


def axes(given: Any) -> Any:
    """The given axes, or those of a new figure."""
    if given is not None:
        return given
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(8, 4), layout="constrained")[1]
