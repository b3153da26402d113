"""The tables and the figure of the performance page."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
_HEADER = ["Job", "Peer", "jaxss", "Peer's time", "Lead", "First call, s", "Peak memory, MB"]
_GENERATED = re.compile(r"(<!-- benchmarks/suite writes from here -->\n).*(<!-- to here -->)", re.DOTALL)
_GROWTH = {
    "points": "Likelihood, monthly model",
    "states": "Likelihood, dense system",
    "series": "Likelihood, 3 factors",
    "batch": "Filter and smoother",
}


def _figures(value):
    return f"{float(f'{value:.2g}'):g}"


def _time(seconds):
    return f"{_figures(1e3 * seconds)} ms" if seconds < 0.995 else f"{_figures(seconds)} s"


def row(case, ours, theirs):
    lead = theirs.seconds / ours.seconds
    verdict = f"{_figures(lead)}x" if lead >= 1 else f"**{1 / lead:.3g}x slower**"
    first = f"{_figures(ours.first)} / {_figures(theirs.first)}" if case.timing == "warm" else ""
    cells = case.title, case.peer, _time(ours.seconds), _time(theirs.seconds), verdict, first
    return f"| {' | '.join(cells)} | {ours.megabytes:.0f} / {theirs.megabytes:.0f} |"


def tables(sections):
    """From ``{title: [(case, ours, theirs)]}``."""
    peers = sorted({case.peer for rows in sections.values() for case, _, _ in rows})
    versions = ", ".join(f"{name} {version(name)}" for name in ["jax", *peers])
    lines = [f"Measured on {os.cpu_count()} cores, with Python {platform.python_version()}, {versions}.", ""]
    for title, rows in sections.items():
        lines += [f"### {title}", "", f"| {' | '.join(_HEADER)} |", "|" + " --- |" * len(_HEADER)]
        lines += [*(row(*each) for each in rows), ""]
    return "\n".join(lines) + "\n"


def figure(rows, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullLocator

    drawing = Figure(figsize=(11, 5.2), layout="constrained")
    for (time, memory), (name, title) in zip(drawing.subplots(2, len(_GROWTH)).T, _GROWTH.items(), strict=True):
        cases, ours, theirs = zip(*(each for each in rows if each[0].growth and each[0].growth[0] == name), strict=True)
        sizes = [case.growth[1] for case in cases]
        time.plot(sizes, [side.first for side in ours], "o:", color="C0", mfc="white", label="jaxss, first call")
        for sides, label, colour in (ours, "jaxss", "C0"), (theirs, cases[0].peer, "C1"):
            time.plot(sizes, [side.seconds for side in sides], "o-", color=colour, label=label)
            memory.plot(sizes, [side.megabytes for side in sides], "o-", color=colour)
        time.set(title=title, yscale="log", ylabel="seconds")
        memory.set(xlabel=name, ylim=(0, 1.1 * max(side.megabytes for side in ours + theirs)), ylabel="peak MB")
        memory.legend(*time.get_legend_handles_labels(), frameon=False, fontsize=8, loc="best")
        for axes in time, memory:
            axes.set_xscale("log")
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
            axes.xaxis.set_minor_locator(NullLocator())
            axes.spines[["top", "right"]].set_visible(False)
    drawing.savefig(path, dpi=90)


def write_tables(name, sections):
    page, text = DOCS / name, tables(sections)
    page.write_text(_GENERATED.sub(lambda found: f"{found[1]}\n{text}{found[2]}", page.read_text()))


def write(sections):
    write_tables("performance.md", sections)
    figure([each for rows in sections.values() for each in rows], DOCS / "figures" / "performance.png")
