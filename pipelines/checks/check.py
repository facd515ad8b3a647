"""The answer to one check, and the rule that turns evidence into a verdict."""

from dataclasses import dataclass
from math import nan
from typing import Literal, NamedTuple

from ...estimate.checks.arrivals import Evidence

Verdict = Literal["pass", "warn", "fail", "skipped"]

SIGNIFICANCE = 0.01
SEVERITY: dict[Verdict, int] = {"skipped": 0, "pass": 1, "warn": 2, "fail": 3}


@dataclass(frozen=True)
class Check:
    """Whether one simple assumption holds (`pass`), by how much it is broken, and what to do about it."""

    name: str
    verdict: Verdict
    statistic: float
    p_value: float
    effect: float
    finding: str
    advice: str

    @property
    def flagged(self) -> bool:
        """Whether the verdict is `warn` or `fail`."""
        return self.verdict in ("warn", "fail")


class Judged(NamedTuple):
    """Evidence, with the effects from which it earns a warning and a failure."""

    evidence: Evidence
    warn: float
    fail: float

    @property
    def verdict(self) -> Verdict:
        """In a large log everything is significant, so the effect must also be large enough to matter."""
        if not self.evidence.p_value < SIGNIFICANCE or self.evidence.effect < self.warn:
            return "pass"
        return "fail" if self.evidence.effect >= self.fail else "warn"

    def check(self, name: str, *, holds: str, broken: str, advice: str) -> Check:
        """The check, with whichever finding fits the verdict."""
        if self.verdict != "pass":
            return Check(name, self.verdict, *self.evidence, broken, advice)
        if self.evidence.effect >= self.fail:
            holds += " There is too little data to rule out a difference that matters."
        return Check(name, "pass", *self.evidence, holds, "No change needed.")


def worst(*tests: Judged) -> Judged:
    """The gravest of several tests of one assumption (the first on a tie), allowing for their number."""
    adjusted = [
        test._replace(evidence=test.evidence._replace(p_value=min(test.evidence.p_value * len(tests), 1.0)))
        for test in tests
    ]
    return max(adjusted, key=lambda test: SEVERITY[test.verdict])


def skipped(name: str, reason: str, advice: str = "Run it again on a longer log.") -> Check:
    """A check that this log cannot support."""
    return Check(name, "skipped", nan, nan, nan, reason, advice)
