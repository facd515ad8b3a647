"""One HTML file that needs nothing else: the answers first, then the evidence."""

import re
from base64 import b64encode
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from ..plots.style import figure_svg
from . import answers, tables
from .findings import Findings
from .parts import Plot
from .sections import sections

HALF, WIDE = (4.7, 2.9), (9.6, 2.9)  # inches


def render_page(findings: Findings) -> str:
    folder = Path(__file__).parent
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["options"] = _with_options
    return environment.from_string(folder.joinpath("report.html").read_text("utf-8")).render(
        css=folder.joinpath("report.css").read_text("utf-8"),
        name=findings.log.name,
        period=answers.period(findings.log),
        answers=answers.headlines(findings),
        cautions=answers.cautions(findings),
        findings=answers.worth_knowing(findings),
        sections=sections(findings),
        checks=tables.checks(findings),
        images=_images,
    )


def _with_options(text: str) -> Markup:
    """Text in which a command's options stand out, and do not break at their hyphens."""
    return Markup(re.sub(r"(?<!\S)--[a-z][a-z-]*", r"<code>\g<0></code>", str(escape(text))))


def _images(plot: Plot) -> list[str]:
    """The plot as data addresses. A wide one is laid out again for phones, or its text would be too small."""
    return [
        f"data:image/svg+xml;base64,{b64encode(figure_svg(plot.draw, size)).decode()}"
        for size in ((WIDE, HALF) if plot.wide else (HALF,))
    ]
