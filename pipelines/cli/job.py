"""What the commands have in common: read the log, do the work with a sign of life, write, and tell."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ... import pipelines
from ...models.errors import InputError
from ...models.result import Result
from ..analysis.files import ANALYSIS_FILES, INDEX_FILES, Outputs, written
from ..analysis.run import STEPS, UNEXPECTED
from ..data import inspection
from ..data.counts import Counts
from ..data.log import Log
from ..ingest.counts import read_data
from ..ingest.reader import check_options
from ..outputs import check_folder, protect, write_folder
from ..second_process import Task
from .console import progress, say, warn

if TYPE_CHECKING:
    from ..model.counts_file import CountsModel
    from ..model.fitted import FittedModel

Value = TypeVar("Value")


@dataclass
class Job:
    logs: list[str]
    reading: dict[str, Any]
    out: Path
    other_inputs: list[Path]  # a model, a roster or a calendar
    _begun: Task[Log | Counts] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        check_folder(self.out)
        for path in self.other_inputs:
            if path.is_dir():
                raise InputError(f"{str(path)!r} is a folder: name the file inside it.")
            if not path.is_file():
                raise InputError(f"There is no file {str(path)!r}: check the path.")
        if dropped := self.reading.get("dropped_rows"):
            protect(self.other_inputs, [Path(dropped)])

    def begin_reading(self) -> None:
        """Have the second process read the log, while this one loads what it needs to work on it."""
        self._begun = Task(partial(read_data, self.logs, **self.reading))

    def checked(self, **settings: Any) -> "Job":
        """Refuse a misspelt option before the slow work."""
        from ..analysis.settings import check_settings

        check_settings(self.log, **settings)
        return self

    @cached_property
    def log(self) -> Log | Counts:
        with progress() as show:
            show("Reading the log", 0, 0)
            log = read_data(self.logs, **self.reading) if self._begun is None else self._begun.result()
        log.require_sense()
        return log

    @property
    def inputs(self) -> list[Path]:
        return [*self.log.reading.paths, *self.other_inputs]

    def protect(self, *outputs: Path) -> None:
        protect(self.inputs, outputs)

    def run(self, step: str, work: Callable[[], Value]) -> Value:
        if isinstance(self.log, Log):
            self.log.require_stays()
        with progress() as show:
            show(STEPS[step], 0, 0)
            return work()

    def model(self, saved: Path | None, as_of: str | None, **settings: Any) -> "FittedModel | CountsModel":
        """The saved model, or one fitted to what was known at `as_of`."""
        if saved is None:
            return self.run("fit", lambda: pipelines.fit(self.log.known_at(as_of), **settings))
        for name in ("holidays", "calendar"):
            if settings.get(name):
                raise InputError(
                    f"A saved model has its own {name}: give --{name} to fit, or leave out --model."
                )
        return pipelines.load_model(saved)

    def finish(self, result: Result, files: Outputs, preface: str = "") -> None:
        write_folder(self.out, written(files), inputs=self.inputs)
        self.tell(preface, result.summary(), f"Wrote {', '.join(files)} to {self.out}.")

    def tell(self, *paragraphs: str) -> None:
        say("\n\n".join([inspection.headline(self.log), *filter(None, paragraphs)]))
        warn(self.log.warnings)

    def analyze(self, **settings: Any) -> int:
        self.protect(*(self.out / name for name in ANALYSIS_FILES))
        with progress() as show:
            analysis = pipelines.analyze(self.log, progress=show, **settings)
        write_folder(self.out, analysis.files, inputs=self.inputs, replaces=ANALYSIS_FILES + INDEX_FILES)
        opening = f" Start with {self.out / 'report.html'}." if "report.html" in analysis.files else ""
        say(f"{analysis.summary()}\n\nWrote {len(analysis.files)} files to {self.out}.{opening}")
        if analysis.failure:
            say(f"Error: {analysis.failure}", error=True)
            return 1 if analysis.failure.startswith(UNEXPECTED) else 2
        if not (sys.stdout.isatty() and sys.stderr.isatty()):  # or the user has just read them
            skipped = (f"The {step} step was skipped. {why}" for step, why in analysis.skipped.items())
            warn([*analysis.warnings, *skipped])
        return 0

    def analyze_groups(self, by: str, jobs: int | None, scheduler: str | None, **settings: Any) -> int:
        from ..analysis.groups import analyze_groups

        reading = check_options(**self.reading)
        with progress() as show:
            groups = analyze_groups(
                self.logs, by, reading, jobs=jobs, scheduler=scheduler, progress=show, **settings
            )
        replace(groups, inputs=groups.inputs + self.other_inputs).save(self.out)
        say(f"{groups.summary()}\n\nWrote the results to {self.out}. Start with {self.out / 'index.html'}.")
        for label, failure in groups.failures.items():
            say(f"Error: group {label!r} failed. {failure}", error=True)
        return 1 if groups.failures else 0
