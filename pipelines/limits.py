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
UNPACKED_MEGABYTES = Limit(8_000, "MB or more when unpacked", "unpack it first, or save it as Parquet")
PACKING_RATIO = Limit(
    200, "or more bytes unpacked for each byte packed", "if it really is a log, unpack it first"
)
SHEET_CELLS = Limit(100_000_000, "cells", "clear the cells outside the table, or save it as CSV")
GROUPS = Limit(1_000, "groups", "choose a column with fewer values, or filter with --where")
