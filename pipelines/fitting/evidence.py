"""The record of what `fit` chose, and why."""

from dataclasses import dataclass, field
from typing import Any

from ..model.parts import Choice

AS_ASKED = "As asked."


@dataclass
class Evidence:
    """Grows as the parts are fitted."""

    choices: list[Choice] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def record(self, what: str, chosen: str, why: str, fit: Any = None) -> None:
        """Keep a choice, and any warnings of the fit behind it."""
        self.choices.append(Choice(what, chosen, why))
        self.doubts += getattr(fit, "warnings", ())
