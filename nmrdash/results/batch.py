"""Many files, on several cores where that pays. A file that fails costs only its own result."""

import dataclasses
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from nmrdash.errors import InputError, NoWorkersError
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.io.loading import expand
from nmrdash.io.saved import SUFFIX, is_analysis
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal import MODELS
from nmrdash.reliability import Finding, Reliability, merged_findings
from nmrdash.results.collection import FILE_NAMES
from nmrdash.results.fits import Fits
from nmrdash.results.fitting import fit_file
from nmrdash.results.source import Source
from nmrdash.studies import executors
from nmrdash.verbs import Result
from nmrdash.warning_classes import quiet_warnings

# A worker process takes about half as long as this to start.
_WORTH_A_POOL_SECONDS = 4.0


class Outcome(NamedTuple):
    """What became of one file: its `fits`, or the `error` that says why there are none.

    `index` is its place in the batch. An error is `unexpected` if the input was not to blame.
    """

    index: int  # type: ignore[assignment]
    file: str
    fits: Any = None
    error: str | None = None
    unexpected: bool = False


class Batch(list[Outcome], Result):
    """What `fit_files` returns: a list of each file's `Outcome`, and itself a result."""

    _view_name = "series.BatchView"

    @property
    def errors(self) -> dict[str, str]:
        """The message of each file that failed."""
        return {outcome.file: outcome.error for outcome in self if outcome.error is not None}

    @property
    def _fitted(self) -> dict[str, Fits]:
        return {outcome.file: outcome.fits for outcome in self if outcome.error is None}

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """One for each file that failed, and then those of the fits."""
        verdict: Reliability = "check" if self._fitted else "unreliable"
        failed = [
            Finding("file_failed", f"{file} failed: {why}", verdict)
            for file, why in self.errors.items()
        ]
        return (*failed, *merged_findings(self._fitted))

    @property
    def settings(self) -> dict[str, Any]:
        """Those that all the files share."""
        first, *others = [fits.settings for fits in self._fitted.values()] or [{}]
        return {key: value for key, value in first.items() if all(o[key] == value for o in others)}

    def to_dict(self) -> dict[str, Any]:
        """`fits`, a record for each file and method, and `errors` by file."""
        records = [record for fits in self._fitted.values() for record in fits.records()]
        return {"fits": records, "errors": self.errors}


def sources_of(paths: Iterable[str | os.PathLike[str] | Source]) -> list[Source]:
    """Each experiment once. A folder of experiments or of saved analyses stands for them all."""
    found: dict[str, Source] = {}
    for path in paths:
        source = path if isinstance(path, Source) else Source(path)
        for member in _members(source.path):
            found.setdefault(os.fspath(member), dataclasses.replace(source, path=member))
    return list(found.values())


def _members(path: str | os.PathLike[str]) -> Sequence[str | os.PathLike[str]]:
    if is_analysis(path):
        return [path]
    folder = Path(path).expanduser()
    with suppress(OSError):
        others = {each.name for each in folder.iterdir() if each.suffix != SUFFIX}
        data = [name for name in others - set(FILE_NAMES.values()) if not name.startswith(".")]
        if not data and (saved := sorted(folder.glob(f"*{SUFFIX}"))):
            return saved
    members = expand([path])
    return members if len(members) > 1 else [path]


@lists_settings
def fit_files(
    paths: Iterable[str | os.PathLike[str] | Source],
    analysis: Analysis | None = None,
    methods: Sequence[str] = (),
    *,
    workers: executors.Workers = None,
    flips_deg: Mapping[str, float | Sequence[float]] | None = None,
    **settings: Unpack[Settings],
) -> Batch:
    """`fit_file` for each path, in their order.

    Args:
        paths: Files, folders or saved analyses, or `Source`s that add metadata.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        methods: Some of `METHODS`; by default those that were saved, or `hml`.
        workers: A number of processes, `"dask"` or a Dask scheduler. By default the local cores are
            used once the first files have shown that the rest will take a while.
        flips_deg: The flip angles of species that have their own: one, or one for each frame.
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """

    def fit(source: Source) -> Fits:
        return fit_file(source, analysis, methods, flips_deg=flips_deg, **settings)

    outcomes = run_batch(with_own_models(fit), sources_of(paths), workers)
    return Batch(sorted(outcomes, key=lambda outcome: outcome.index))


def with_own_models(function: Callable[[Source], Any]) -> Callable[[Source], Any]:
    """A worker knows only the built-in models, so a user's own travel with the task."""
    own = {name: m for name, m in MODELS.items() if not m.__module__.startswith("nmrdash.")}

    def task(source: Source) -> Any:
        _register(own)
        return function(source)

    return task


def _register(models: dict[str, Any]) -> None:
    """At module level, because a closure would take a copy of `MODELS` to its worker."""
    MODELS.update(models)


def run_batch(
    function: Callable[[Source], Any], sources: Sequence[Source], workers: executors.Workers = None
) -> Generator[Outcome, None, None]:
    """The outcome of `function` for each source, in the order in which they finish."""
    caller, folder = os.getpid(), os.getcwd()

    def attempt(index: int) -> Outcome:
        file = os.fspath(sources[index].path)
        if os.getpid() != caller and os.path.isdir(folder):
            os.chdir(folder)  # Paths may be relative, and a worker may have started elsewhere.
        try:
            with quiet_warnings():
                return Outcome(index, file, function(sources[index]))
        except InputError as error:
            return Outcome(index, file, error=str(error))
        except Exception as error:
            return Outcome(index, file, error=_unexpected(error), unexpected=True)

    waiting = list(range(len(sources)))
    workers = executors.check_workers(workers)
    if workers is None or (isinstance(workers, int) and len(sources) == 1):
        yield from _while_quick(attempt, waiting)
    left = tuple(waiting)

    def failed(index: int, why: str) -> Outcome:
        return Outcome(index, os.fspath(sources[index].path), error=why, unexpected=True)

    def lost(place: int) -> Outcome:
        why = "The process that fitted it died, perhaps for lack of memory. Fit it alone."
        return failed(left[place], why)

    try:
        for _, outcome in executors.run_tasks(attempt, left, workers=workers, lost=lost):
            waiting.remove(outcome.index)
            yield outcome
    except NoWorkersError as error:
        if len(waiting) == len(sources):
            raise
        yield from (failed(index, str(error)) for index in waiting)


def _while_quick(attempt: Callable[[int], Outcome], waiting: list[int]) -> Iterator[Outcome]:
    """Work through `waiting` in this process, until what is left is worth starting others for."""
    seconds: list[float] = []
    while waiting:
        began = time.process_time()
        ((_, outcome),) = executors.run_tasks(attempt, [waiting.pop(0)], workers=1)
        seconds.append(time.process_time() - began)
        yield outcome
        usual = sum(seconds[1:]) / max(len(seconds) - 1, 1)  # The first also loads the kernels.
        if len(waiting) > 1 and usual * len(waiting) > _WORTH_A_POOL_SECONDS:
            return


def _unexpected(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The fit ran out of memory. Keep fewer frames, or use fewer workers."
    return (
        f"The fit failed unexpectedly ({type(error).__name__}: {str(error)[:200]}). "
        "Try other settings, and please report this as a bug."
    )
