"""One run of the command: read the file, answer for each series, and write the results."""

import argparse
import contextlib
import dataclasses
import functools
import io
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxss.cli import cache, notation, source
from jaxss.cli.console import Tell, say, show, tidying_on_interrupt
from jaxss.cli.formats import Answer, rendered
from jaxss.cli.targets import Targets
from jaxss.cli.wording import Mistake, UsageMistake, explained, matched

if TYPE_CHECKING:
    from jaxss.cli.saved import Fitted

Job = Callable[[Tell], Answer]


@contextlib.contextmanager
def _warnings_as_lines(prefix: str = "", tell: Tell = say) -> Iterator[None]:
    """Each warning that bears on the result becomes one line. Those meant for programmers are dropped."""
    seen = set()

    def shown(message: Any, *_: Any, **__: Any) -> None:
        if not cache.absorbs(str(message)) and (line := explained(message)) not in seen:
            seen.add(line)
            if "parameter_uncertainty=True" in str(message):  # It is so common that it counts as progress.
                tell(str(message).replace("parameter_uncertainty=True", "--parameter-uncertainty"))
            else:
                say(f"jaxss: warning: {prefix}{line}")

    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = shown
        yield


def _is_saved_fit(path: str | None) -> bool:
    if path is None or not os.path.isfile(path):
        return False
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "fit.json" in archive.namelist()
    return False


def _afresh(args: argparse.Namespace, form: str, found: source.Source, name: str, tell: Tell) -> Answer:
    from jaxss.cli import adjusting, modelling, regimes  # They load JAX, which a mistake so far does not wait for.
    from jaxss.cli.column import NamedSeries

    column = NamedSeries.of(found.series(name), found.frame[found.regressors], args.log, args.fill, bool(args.by))
    if args.command in ("adjust", "regimes"):
        return (adjusting.adjust if args.command == "adjust" else regimes.regimes)(args, column, tell)
    if args.command == "fit":
        return modelling.fit(args, modelling.estimated(args, column, tell), form in ("json", "xlsx"))
    steps, x = modelling.horizon(args.steps, column.index, column.regressors, column.future)
    return modelling.forecast(args, modelling.estimated(args, column, tell), steps, x, tell)


def _jointly(args: argparse.Namespace, form: str, found: Any, fitted: "Fitted | None", tell: Tell) -> Answer:
    """The answer of one model of several series, which is estimated unless it comes `fitted`."""
    from jaxss.cli import jointly, saved

    if fitted is None:
        fitted, future = jointly.estimated(args, found, tell)
    else:
        before = len(fitted.result.y)
        fitted, future = (
            jointly.continued(saved.with_fill(fitted, args.fill), found, args.revised) if found else (fitted, None)
        )
        _tell_of_reuse(fitted, before, tell)
    if args.command == "fit":
        return jointly.fit(args, fitted, form in ("json", "xlsx"))
    return jointly.forecast(args, fitted, future, tell)


def _tell_of_reuse(fitted: "Fitted", before: int, tell: Tell) -> None:
    """Say which saved fit is used, and how many rows it has gained since it had `before`."""
    newer = f", with {count} newer row{'s' * (count > 1)}" if (count := len(fitted.result.y) - before) > 0 else ""
    tell(f'reusing the fit of "{fitted.model}"{" to the logarithms" * fitted.log}{newer}')
    if not fitted.result.converged:
        warnings.warn(fitted.result.message, stacklevel=1)


def _again(args: argparse.Namespace, form: str, found: source.Source | None, fitted: "Fitted", tell: Tell) -> Answer:
    from jaxss.cli import modelling, saved

    if len(fitted.columns) > 1:
        return _jointly(args, form, found, fitted, tell)
    future, before = None, len(fitted.result.y)
    if found is not None:
        values = found.series(matched(fitted.column, found.names))
        x = found.frame[[matched(name, found.regressors) for name in fitted.regressors]]
        x = x.set_axis(fitted.regressors, axis=1)
        fitted, future = saved.continued(saved.with_fill(fitted, args.fill), values, x, bool(args.by), args.revised)
    _tell_of_reuse(fitted, before, tell)
    if args.command == "fit":
        return modelling.fit(args, fitted, form in ("json", "xlsx"))
    steps, x = modelling.horizon(args.steps, fitted.result.y.index, fitted.regressors, future)
    return modelling.forecast(args, fitted, steps, x, tell)


def _saved_jobs(args: argparse.Namespace, form: str, path: str, file: str | None) -> tuple[dict[str, Job], bool]:
    if args.terms:
        raise UsageMistake(f"{path} has its own model, so leave out --model")
    from jaxss.cli import saved

    every = {fitted.column: fitted for fitted in saved.unpacked(path)}
    owners = {name: fitted.column for fitted in every.values() for name in fitted.columns}
    fits = [every[name] for name in dict.fromkeys(owners[c] for c in source.meant(args.column, list(owners))) or every]
    if args.log and not all(fitted.in_logs for fitted in fits):
        raise Mistake(f"{path} was not fitted to the logarithms, so leave out --log")
    regressors = list(dict.fromkeys(name for fitted in fits for name in fitted.regressors))
    try:
        source.meant(args.regressor, regressors)
    except Mistake:
        raise Mistake(f"{path} was fitted with other regressors, which it remembers. Leave out --regressor.") from None
    found = (
        None if file is None else source.read(args, [name for fitted in fits for name in fitted.columns], regressors)
    )
    jobs: dict[str, Job] = {fitted.column: functools.partial(_again, args, form, found, fitted) for fitted in fits}
    return jobs, (args.all_columns and len(fits[0].columns) == 1) or len(jobs) > 1


def _jobs(args: argparse.Namespace, form: str) -> tuple[dict[str, Job], bool]:
    """The work for each series by name, and whether the output is to be that for several."""
    if args.command == "nowcast":
        from jaxss.cli import nowcasting

        paths = (args.file, None) if args.load is None and _is_saved_fit(args.file) else (args.load, args.file)
        return {args.target or "nowcast": functools.partial(nowcasting.nowcast, args, *paths)}, False
    if args.load is not None:
        return _saved_jobs(args, form, args.load, args.file)
    if _is_saved_fit(args.file):
        if args.command not in ("fit", "forecast"):
            raise Mistake(f"{args.file} is a saved fit, but jaxss {args.command} needs the data")
        return _saved_jobs(args, form, args.file, None)
    if args.command == "disaggregate":
        from jaxss.cli import disaggregating

        return (spread := disaggregating.jobs(args)), args.all_columns or len(spread) > 1
    found = source.read(args, args.column, args.regressor + notation.columns_in(args.terms or []))
    if notation.is_joint(args.terms) and len(found.names) > 1:
        return {", ".join(found.names): functools.partial(_jointly, args, form, found, None)}, False
    jobs: dict[str, Job] = {name: functools.partial(_afresh, args, form, found, name) for name in found.names}
    return jobs, args.all_columns or len(jobs) > 1


def _drawn(answer: Answer, path: Path) -> bytes:
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    assert answer.figure is not None
    figure, content = answer.figure(), io.BytesIO()
    try:
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    finally:
        pyplot.close(figure)
    return content.getvalue()


def _write(files: dict[Path, bytes]) -> None:
    """No file takes its place until all have been written."""
    from jaxss._support.files import replacing

    with tidying_on_interrupt(), contextlib.ExitStack() as stack:
        for path, content in files.items():
            try:
                file = stack.enter_context(replacing(path))
                file.write(content)
                file.flush()
            except OSError as error:
                raise Mistake(f"cannot write {path}: {error.strerror or error}") from None


def run(args: argparse.Namespace, targets: Targets, *, debug: bool = False) -> int:
    """Do what the flags ask, and return the exit code. A series that fails is reported, and the others go on."""

    def tell(prefix: str, line: str) -> None:
        if not args.quiet:
            say(prefix + line)

    with _warnings_as_lines():
        jobs, several = _jobs(args, targets.format)
    plots = targets.plots_for(list(jobs), several)
    answers, failures, figures = [], {}, {}
    for number, (name, job) in enumerate(jobs.items(), 1):
        prefix = f"[{number}/{len(jobs)}] " * several + f"{name}: "
        try:
            with _warnings_as_lines(f"{name}: ", functools.partial(tell, prefix)):
                answer = job(functools.partial(tell, prefix))
                if targets.format == "text" and answer.report is not None:
                    answer = dataclasses.replace(answer, report=functools.partial(str, answer.report()))
                if plots:
                    figures[plots[name]] = _drawn(answer, plots[name])
            answers.append(dataclasses.replace(answer, figure=None, kept=answer.kept if targets.save else None))
        except Exception as error:
            if debug or isinstance(error, UsageMistake):
                raise
            failures[name] = explained(error)
            say(f"jaxss: error: {name}: {failures[name]}")
    if not answers:
        return 1
    with _warnings_as_lines():
        to_file = targets.output is not None
        shown = [part for answer in answers for part in answer.parts or [answer]]
        several |= len(shown) > 1
        content = rendered(targets.format, args.command, shown, failures, several=several, to_file=to_file)
        files = {targets.output: content} if targets.output else {}
        if targets.save:
            from jaxss.cli.saved import packed

            files[targets.save] = packed([answer.kept for answer in answers])
    _write(files)
    for path, figure in figures.items():
        _write({path: figure})
    for path in [*files, *figures]:
        tell("", f"wrote {path}")
    if not to_file:
        show(content)
    return 1 if failures else 0
