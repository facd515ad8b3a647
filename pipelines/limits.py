"""Sizes far beyond real use. Past them, queuelens refuses before it allocates."""

from dataclasses import dataclass

from ..models.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: float
    what: str
    remedy: str

    def check(self, size: float, subject: str) -> None:
        """Refuse `subject` if its size is past the limit."""
        if size > self.most:
            raise InputError(
                f"{subject} has {size:,.0f} {self.what}, past the limit of {self.most:,.0f}: {self.remedy}."
            )


ROWS = Limit(200_000_000, "rows", "read fewer files at once")
SPAN_YEARS = Limit(120, "years from its first time to its last", "choose a period with --since and --until")
INTERVALS = Limit(5_000_000, "intervals", "choose a period with --since and --until")
EVENT_NAMES = Limit(
    100, "different names", "give events of one kind the same name, so that they share an effect"
)
UNPACKED_MEGABYTES = Limit(8_000, "MB or more when unpacked", "unpack it first, or save it as Parquet")
PACKING_RATIO = Limit(
    200, "or more bytes unpacked for each byte packed", "if it really is a log, unpack it first"
)
SHEET_CELLS = Limit(100_000_000, "cells", "clear the cells outside the table, or save it as CSV")
GROUPS = Limit(1_000, "groups", "choose a column with fewer values, or filter with --where")
CATEGORIES = Limit(50, "categories", "give --category a column with fewer values, or filter with --where")
STAGES = Limit(60, "stages", "choose a column with fewer values, or filter with --where")
STEPS = Limit(10_000, "steps", "choose a longer --step or a shorter --horizon")
HORIZON_TICKS = Limit(
    150_000, "of the model's time steps", "choose a shorter --horizon, or an earlier --as-of"
)
ORIGINS = Limit(20_000, "origins", "choose a longer --every or a later --start")
BACKTEST_ROWS = Limit(2_000_000, "forecast steps in all", "choose a longer --every or --step")
STAFFING_INTERVALS = Limit(1_500, "intervals", "choose a longer --step or a shorter --horizon")
DESCRIBED_BINS = Limit(3_000_000, "bins", "choose a longer --step, or a period with --since and --until")
SHIFT_PERIODS = Limit(10_000, "periods to cover", "schedule a few weeks at a time, or use rounder times")
NEED = Limit(100_000, "people at its peak", "check that its column of servers is the right one")
MODEL_MEGABYTES = Limit(50, "MB", "a model file is far smaller, so check that this is one")
