"""What the user forced. One record goes through `fit`, `forecast`, `backtest` and `analyze`."""

from dataclasses import dataclass

from ...estimate.phases import KINDS
from ...models.errors import InputError
from ...models.validation import whole
from ..data.calendar import Calendar
from ..data.clock import Clock
from ..data.events import Event
from ..data.roster import Roster
from ..ingest.events import CalendarSource, read_events
from ..ingest.roster import RosterSource, read_roster
from .discipline import forced_kind

ARRIVALS = ("auto", "poisson", "polya", "renewal", "map", "mmpp", "erlang", "msp")


@dataclass(frozen=True, eq=False)
class Specification:
    """The options of `fit`. At their defaults the log decides everything."""

    arrivals: str = "auto"
    service: str = "coxian"
    order: int | None = None
    holidays: str | None = None
    roster: Roster | None = None
    events: tuple[Event, ...] = ()
    discipline: str = "auto"  # it binds the groups alone

    @classmethod
    def checked(
        cls,
        clock: Clock,
        arrivals: str = "auto",
        service: str = "coxian",
        order: int | None = None,
        holidays: str | None = None,
        roster: RosterSource | None = None,
        calendar: CalendarSource | None = None,
        discipline: str = "auto",
    ) -> "Specification":
        """Refuse a mistaken option before any slow work, and read the files on the log's clock."""
        for name, value, choices in (("arrivals", arrivals, ARRIVALS), ("service", service, KINDS)):
            if value not in choices:
                raise InputError(f"{name} must be one of {', '.join(sorted(choices))}, not {value!r}.")
        Calendar(clock, holidays)
        forced_kind(discipline)
        order = None if order is None else whole("order", order, 1)
        return cls(
            arrivals,
            service,
            order,
            holidays,
            None if roster is None else read_roster(roster, clock).closed(),
            read_events(calendar, clock),
            discipline,
        )

    @property
    def forces(self) -> bool:
        """Whether any part of the queue is the user's choice. Nothing learned may then override it."""
        return (self.arrivals, self.service, self.order, self.roster) != ("auto", "coxian", None, None)
