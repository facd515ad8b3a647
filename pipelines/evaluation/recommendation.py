"""The recommended model, in queueing notation and in a sentence."""

from typing import TYPE_CHECKING

from ..checks.check import Check

if TYPE_CHECKING:
    from ..model.fitted import FittedModel


def recommend(model: "FittedModel", checks: tuple[Check, ...]) -> str:
    """Say what the fitted model assumes, and which of the failed checks it cannot answer."""
    failed = {check.name for check in checks if check.verdict == "fail"}
    noun = "stays" if model.unlimited and model.patience is None else "service times"
    arrivals = "arrivals that follow the calendar"
    if model.dispersion > 0:
        arrivals += " with busy and quiet days"
    if model.arrival_process is not None:
        arrivals += " and a rhythm of their own"
    by_hour = " that depend on the hour" if model.service_varies else ""
    parts = [
        arrivals,
        f"{'exponential' if model.service.order == 1 else 'non-exponential'} {noun}{by_hour}",
        "no limit on capacity" if model.unlimited else "staffing that varies by the hour",
    ]
    if model.patience is not None:
        parts.append(f"people who give up{'' if model.retrials is None else ' and sometimes try again'}")

    omissions = {
        "poisson_arrivals": "the uneven spacing of arrivals" if model.arrival_process is None else "",
        "duration_fit": f"part of the shape of the {noun}",
        "stays_independent_of_load": f"the effect of crowding on {noun}",
        "birth_signature": "" if "death_signature" in failed else "the effect of crowding on arrivals",
    }
    left_out = [text for name, text in omissions.items() if text and name in failed]
    caveat = f" It leaves out {_listed(left_out)}." if left_out else ""
    return f"Recommended model: {model.notation}, that is, {_listed(parts)}.{caveat}"


def _listed(parts: list[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])}, and {parts[-1]}"
