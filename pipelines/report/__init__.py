"""The HTML report."""

from .findings import Findings


def render_report(findings: Findings) -> str:
    """The report, as one page of HTML. Whatever did not run, or does not apply, is left out."""
    from .page import render_page  # matplotlib is slow to import

    return render_page(findings)
