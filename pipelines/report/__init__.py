"""The HTML report, and the plots that results draw of themselves."""

from .page import render_report as render_report
