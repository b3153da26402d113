"""The quality report of a seasonal adjustment."""

from dataclasses import dataclass

import pandas as pd

from jaxss.results.outputs.summary import Table
from jaxss.seasonal.x11.quality import X11Quality
from jaxss.seasonal.x11.seasonality import VERDICTS

# For each test: what it asks, and the level at which X-13 calls it significant.
_TESTS = {
    "preliminary": ("Stable seasonality, before adjusting (F)", 0.001),
    "stable": ("Stable seasonality (F)", 0.001),
    "kruskal_wallis": ("Stable seasonality (Kruskal-Wallis)", 0.01),
    "moving": ("Moving seasonality (F)", 0.05),
    "franzini_harvey": ("Moving trend or seasonal (Franzini-Harvey)", 0.05),
    "residual": ("Seasonality left over (F)", 0.01),
    "recent_residual": ("Seasonality left over, last three years (F)", 0.01),
    "ljung_box": ("Autocorrelated prediction errors (Ljung-Box)", 0.05),
}
_STATISTICS = {
    "M1": "irregular's share of the change over a quarter",
    "M2": "irregular's share of the variance",
    "M3": "irregular's change against the trend's",
    "M4": "autocorrelation of the irregular",
    "M5": "time the trend needs to outweigh the irregular",
    "M6": "irregular's yearly change against the seasonal's",
    "M7": "moving against stable seasonality",
    "M8": "fluctuation of the seasonal",
    "M9": "drift of the seasonal",
    "M10": "recent fluctuation of the seasonal",
    "M11": "recent drift of the seasonal",
}


@dataclass(frozen=True, eq=False, repr=False)
class Quality:
    """How well a series was adjusted. Print it for a report.

    Only ``tests`` applies to both methods. The rest describes X-11's filters, and is None otherwise.

    Attributes:
        tests: One row a test, with ``statistic``, ``p_value``, ``level`` and ``significant``.
        identifiable: Whether a seasonal that can be estimated is ``"present"``, ``"probably absent"`` or
            ``"absent"``.
        m: The statistics ``M1`` to ``M11``, from 0 to 3, where 1 or more fails. The last four are left out
            for under six years of data and for the stable filter.
        q: Their weighted mean. Under 1 is acceptable.
        ic_ratio: The irregular's mean absolute change over the trend's.
        is_ratio: The irregular's mean absolute yearly change over the seasonal's.
        cyclical_dominance: The number of periods that the trend's change needs to outweigh the irregular's.
    """

    tests: pd.DataFrame
    identifiable: str | None = None
    m: pd.Series | None = None
    q: float | None = None
    ic_ratio: float | None = None
    is_ratio: float | None = None
    cyclical_dominance: int | None = None

    def _report(self) -> tuple[list[Table], list[str]]:
        """The tables and the closing notes."""
        found = [f"{'yes' if row.significant else 'no'}, at {100 * row.level:g}%" for row in self.tests.itertuples()]
        tests = self.tests[["statistic", "p_value"]].assign(found=found).rename(lambda name: _TESTS[name][0])
        tables = [Table.of(tests, "Test for", {"p_value": "p", "found": ""})]
        if self.m is None or self.q is None:
            return tables, []
        rows = [[f"{name:<4}{_STATISTICS[name]}", f"{m:.3f}", "fails" * (m >= 1)] for name, m in self.m.items()]
        rows.append(["Q   weighted mean", f"{self.q:.3f}", "accepted" if self.q < 1 else "rejected"])
        notes = [
            f"Identifiable seasonality is {self.identifiable}.",
            f"The I/C ratio is {self.ic_ratio:.2f} and the I/S ratio {self.is_ratio:.2f}.",
        ]
        return [*tables, Table(["Quality, from 0 to 3, where 1 or more fails", "value", ""], rows)], notes

    def __repr__(self) -> str:
        tables, notes = self._report()
        return "\n\n".join("\n".join(lines) for lines in [*(table.lines() for table in tables), notes] if lines)


def tabulate_tests(outcomes: dict[str, tuple[float, float]]) -> pd.DataFrame:
    """The table of tests, from each one's statistic and p-value."""
    table = pd.DataFrame.from_dict(outcomes, orient="index", columns=["statistic", "p_value"], dtype=float)
    table["level"] = [_TESTS[name][1] for name in outcomes]
    return table.assign(significant=table["p_value"] < table["level"])


def x11_quality(quality: X11Quality) -> Quality:
    """X-11's figures, labelled."""
    tests = {name: (test.statistic, test.p_value) for name, test in vars(quality.tests).items()}
    return Quality(
        tests=tabulate_tests(tests),
        identifiable=VERDICTS[int(quality.tests.identifiable)],
        m=pd.Series(quality.m, index=list(_STATISTICS)).dropna(),
        q=float(quality.q),
        ic_ratio=float(quality.ic_ratio),
        is_ratio=float(quality.is_ratio),
        cyclical_dominance=int(quality.cyclical_dominance),
    )
