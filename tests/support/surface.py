"""The public surface of the installed queuelens. `python -P surface.py FILE` records a release's."""

import dataclasses
import inspect
import json
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
import typer

from queuelens import estimate, models, pipelines, sample_data
from queuelens.pipelines import cli

PUBLIC = {
    f"{package.__name__.rpartition('.')[2]}.{name}": getattr(package, name)
    for package in (models, estimate, pipelines, sample_data)
    for name in package.__all__
}
RUNS = {
    "analyze": "analyze calls.parquet --capacity 20 --horizon 2h",
    "backtest": "backtest calls.parquet --methods none --horizon 1h --every 23h",
    "what-if": "forecast calls.parquet --model analyze/model.json --demand 1.1 --horizon 1h",
    "workload": "forecast ward.parquet --workload 50 --horizon 4h",
    "beds": "staff ward.parquet beds=95% --horizon 1d",
    "groups": "analyze ward.parquet --by area --where area=majors --jobs 1",
}


def arguments(function) -> list[str]:
    """Each as it is written in a definition, without its type. `*` marks those that must be named."""
    parameters = inspect.signature(function).parameters.values()
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + str(each.replace(annotation=each.empty))
        for each in parameters
        if each.name != "self" and not each.name.startswith("_")
    ]


def attributes(kind: type) -> list[str]:
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in {*dir(kind), *fields} - set(dir(Exception)) if not name.startswith("_"))


def signatures() -> dict[str, list[str]]:
    """Of the public functions and classes, and of those classes' methods."""
    found = {}
    for name, value in PUBLIC.items():
        if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception)):
            found[name] = arguments(value)
        for member in attributes(value) if inspect.isclass(value) else ():
            if inspect.isfunction(method := getattr(value, member, None)) or inspect.ismethod(method):
                found[f"{name}.{member}"] = arguments(method)
    return found


def names() -> dict[str, list[str]]:
    """Each public name, with its attributes if it is a class."""
    return {name: attributes(value) if inspect.isclass(value) else [] for name, value in PUBLIC.items()}


def flags() -> dict[str, list[str]]:
    """By command. A flag that takes a value ends in `=`."""
    app = next(
        module.app
        for name, module in sys.modules.items()
        if name.startswith(cli.__name__) and isinstance(getattr(module, "app", None), typer.Typer)
    )
    return {
        name: [
            flag + "=" * (not each.is_flag)
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }


def columns(run: str) -> dict[str, list[str]]:
    """The files that one of `RUNS` writes in the current folder, with the columns of the tables."""
    for file, sample, days in (("calls", "call-center", 9), ("ward", "hospital", 16)):
        visits = pd.read_parquet(sample_data.sample_path(sample))
        arrival = visits.select_dtypes(["datetime", "datetimetz"]).iloc[:, 0]
        visits[arrival < arrival.min() + pd.Timedelta(days=days)].to_parquet(f"{file}.parquet")
    assert cli.main([*RUNS[run].split(), "--out", run]) == 0
    return {
        path.relative_to(run).as_posix(): list(pd.read_csv(path, nrows=0)) if path.suffix == ".csv" else []
        for path in sorted(Path(run).rglob("[!.]*.*"))
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        surface = {"names": names(), "signatures": signatures(), "flags": flags()}
        surface["columns"] = {run: columns(run) for run in RUNS}
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in table.items())
        + "\n}"
        for part, table in surface.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")
