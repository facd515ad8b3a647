"""Options that several commands share, and keeping any option in a TOML file."""

import inspect
import re
import tomllib
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from ..read_options import ReadOptions, flag

Reading = dict[str, Any]  # the keywords for `read_log`


def option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


def _show_help(context: typer.Context, asked: bool) -> None:
    if asked:
        typer.echo(context.get_help())
        raise typer.Exit


def _factor(text: str) -> float | str:
    try:
        return text if "=" in str(text) else float(text)  # which names a stage or a category
    except ValueError:
        raise typer.BadParameter(f"write 1.2 for 20% more or 0.8 for 20% less, not {text!r}") from None


def _folder(path: Path) -> Path:
    if path.suffix.lower() in (".html", ".csv", ".json", ".xlsx", ".png", ".pdf") and not path.exists():
        raise typer.BadParameter(f"the results go into a folder, so write {path.with_suffix('')}, not {path}")
    return path


# In place of Typer's own, which shows `<bool>` as if it took a value. An empty metavar hides that.
Help = Annotated[
    bool, typer.Option("--help", metavar="", help="Show this message.", callback=_show_help, is_eager=True)
]
Logs = Annotated[list[str], typer.Argument(metavar="LOG", help="Files or folders that make up one log.")]
Out = Annotated[Path, option("DIR", "The folder for the results.", callback=_folder)]
Model = Annotated[Path | None, option("FILE", "A model saved by fit. Without it, one is fitted now.")]
AsOf = Annotated[str | None, option("TIME", "Use only what was known then, as in '2024-03-04 09:00'.")]
Horizon = Annotated[str | None, option("DURATION", "How far ahead, as in 4h or 14d. Chosen from the log.")]
Step = Annotated[str | None, option("DURATION", "The time between rows, as in 15min. Chosen from the log.")]
Capacity = Annotated[int | None, option("N", "Also give the chance that more than N are present.", min=0)]
Holidays = Annotated[str | None, option("COUNTRY", "Allow for public holidays, as in US or GB-ENG.")]
Events = Annotated[
    Path | None,
    option("FILE", "Campaigns, matches and outages: columns start, end, name and perhaps factor."),
]
PastRoster = Annotated[str | None, option("FILE|N", "The staffing during the log: columns time and servers.")]
Demand = Annotated[
    float, option("FACTOR", "Multiply arrivals: 1.1 is 10% more. Or NAME=1.1.", parser=_factor)
]
HandlingTime = Annotated[
    float, option("FACTOR", "Multiply service times or stays. Or NAME=0.9.", parser=_factor)
]
ArrivalModel = Annotated[str, option("NAME", "auto, poisson, polya, renewal, map, mmpp, erlang or msp.")]
ServiceLaw = Annotated[str, option("NAME", "coxian, hyper-erlang, hyperexponential or general.")]
Order = Annotated[int | None, option("N", "Phases in the service law. Chosen from the log.", min=1)]
Discipline = Annotated[
    str, option("NAME", "With --category: auto, arrival, priority, accumulating, or priority=A,B,C.")
]
Within = Annotated[
    str | None, option("DURATION", "The service level's answer time, as in 20s. Chosen from the log.")
]
Quantiles = Annotated[str | None, option("LEVELS", "The quantiles to give, as in 0.05,0.5,0.95.")]
Seed = Annotated[int, option("N", "The same input and seed give the same output.", min=0)]


def what_if_roster(text: str | None) -> Path | int | str | None:
    """As `roster_source`, or a text that names stages, such as `Ward=+10`."""
    return text if text and "=" in text and not Path(text).exists() else roster_source(text)


def roster_source(text: str | None) -> Path | int | None:
    """A number of servers, or the file of a roster."""
    if (
        text is not None
        and re.fullmatch(r"-?[\d.]*\d", text)
        and not text.isdecimal()
        and not Path(text).exists()
    ):
        raise typer.BadParameter(f"--roster is a whole number of servers or a file, not {text}")
    return None if text is None else int(text) if text.isdecimal() else Path(text).absolute()


def reads_log(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every reading option, gathered into its `reading` argument, and --config."""
    added = {}
    for field in fields(ReadOptions):
        kind, default = {False: (bool, False), (): (list[str] | None, None), None: (str | None, None)}[
            field.default
        ]
        [about] = get_args(field.type)[1:]
        declared = typer.Option(
            flag(field.name),
            metavar=about.metavar,
            help=about.text,
            rich_help_panel=about.panel,
        )
        added[field.name] = (Annotated[kind, declared], default)
    config = option(
        "FILE", "Take any of these options from a TOML file.", callback=_load_config, is_eager=True
    )
    added["config"] = (Annotated[Path | None, config], None)
    added["help"] = (Help, False)

    @wraps(command)
    def with_reading(**given: Any) -> Any:
        reading = {name: given.pop(name) for name in added}
        del reading["config"], reading["help"]
        return command(reading=reading, **given)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [
        p.replace(kind=keyword) for p in inspect.signature(command).parameters.values() if p.name != "reading"
    ]
    extra = [
        inspect.Parameter(name, keyword, annotation=kind, default=value)
        for name, (kind, value) in added.items()
    ]
    with_reading.__dict__["__signature__"] = inspect.Signature(own + extra)
    with_reading.__annotations__ = {parameter.name: parameter.annotation for parameter in own + extra}
    return with_reading


def _load_config(context: typer.Context, path: Path | None) -> Path | None:
    """Top-level keys serve every command that has them, a table such as `[forecast]` only its own command."""
    if path is None:
        return None
    try:
        raw = path.read_bytes()
        table = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (OSError, ValueError) as error:
        raise typer.BadParameter(
            f"{path} cannot be read as TOML ({getattr(error, 'strerror', error)})"
        ) from error
    group: Any = context.find_root().command
    known = {name: _options_of(command) for name, command in group.commands.items()}
    everywhere = {name: value for options in known.values() for name, value in options.items()}
    sections = {name: table.pop(name) for name in known if isinstance(table.get(name), dict)}
    defaults = {}
    for section, entries in {"": table, **sections}.items():
        for written, value in entries.items():
            parameter = known.get(section, everywhere).get(written.lower().replace("_", "-"))
            if parameter is None:
                raise typer.BadParameter(
                    f"{written!r} in {path} is not an option of {section or 'any command'}"
                )
            if section in ("", context.command.name):
                defaults[parameter.name] = _as_typed(written, value, parameter.multiple)
    context.default_map = defaults
    return path


def _options_of(command: Any) -> dict[str, Any]:
    return {
        name[2:]: p
        for p in command.params
        for name in p.opts
        if name.startswith("--") and name not in ("--config", "--help")
    }


def _as_typed(name: str, value: Any, multiple: bool) -> Any:
    """A TOML value as it would be typed on the command line."""
    if not multiple:
        if isinstance(value, list | dict):
            raise typer.BadParameter(f"{name!r} takes one value, not {value!r}")
        return value if isinstance(value, bool) and name.startswith(("skip", "json")) else str(value)
    if isinstance(value, dict):
        return [f"{column}={one}" for column, many in value.items() for one in _as_typed(name, many, True)]
    return [str(one) for one in (value if isinstance(value, list) else [value])]
