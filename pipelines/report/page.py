"""One HTML file that needs nothing else: the answers first, then the evidence."""

from base64 import b64encode
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from ..plots.style import figure_png
from . import answers, tables
from .findings import Findings
from .sections import Plot, sections

HALF, WIDE = (4.7, 3.1), (9.6, 3.4)  # inches


def render_page(findings: Findings) -> str:
    folder = Path(__file__).parent
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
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


def _images(plot: Plot) -> list[str]:
    """The plot as data addresses: a wide one is drawn again for phones, where its text would be too small."""
    addresses = []
    for size in (WIDE, HALF) if plot.wide else (HALF,):
        figure = Figure(figsize=size, layout="constrained")  # not pyplot's, which would keep it for ever
        plot.draw(figure.subplots())
        addresses.append(f"data:image/png;base64,{b64encode(figure_png(figure)).decode()}")
    return addresses
