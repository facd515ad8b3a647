"""The commands, each a thin layer over a public function.

`pipelines` loads a function when it is first used, so `--help` waits for none of them.
"""

from collections.abc import Sequence
from copy import copy
from importlib import import_module
from typing import Annotated

import typer

from ..console import say
from ..options import Help
from . import analysis, description, fitting, forecasting, reading, scheduling, staffing

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": []}
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"queuelens {import_module('importlib.metadata').version('queuelens')}")
        raise typer.Exit


@app.callback()
def queuelens(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", help="Show the version.", callback=_show_version, is_eager=True
        ),
    ] = False,
    _help: Help = False,
) -> None:
    """Fit queueing models to arrival and departure logs, forecast from them, and check the forecasts."""


# In the order of `--help`.
for command in (
    analysis.demo,
    analysis.analyze,
    reading.inspect,
    description.describe,
    reading.rates,
    fitting.fit,
    fitting.diagnose,
    forecasting.forecast,
    forecasting.backtest,
    staffing.staff,
    scheduling.schedule,
):
    app.command()(command)


def app_for(words: Sequence[str]) -> typer.Typer:
    """With only the command that is named, which starts sooner. A --config file is checked against all."""
    narrowed = copy(app)
    narrowed.registered_commands = [
        each for each in app.registered_commands if each.callback and each.callback.__name__ == words[0]
    ]
    return narrowed if narrowed.registered_commands and "--config" not in " ".join(words) else app
