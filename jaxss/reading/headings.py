"""Names for the columns, from one row of headings or several."""

import collections

from jaxss.reading.cells import DATE, NUMBER, kind, whole
from jaxss.reading.parts import Cell
from jaxss.reading.stamps import part_of_year
from jaxss.reading.words import LIKELY_UNIT, MONTHS, NAMING, UNIT, folded, role


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def are_units(row: list[Cell]) -> bool:
    """Whether `row` holds only units, rules or the numbers of the columns."""
    filled = [folded(text_of(cell)) for cell in row if cell != ""]
    return all(UNIT.fullmatch(cell) and ("(1)" in filled or kind(cell) not in (NUMBER, DATE)) for cell in filled)


def _gives_units(row: list[str], above: list[str], anchor: int, values: list[int]) -> bool:
    """Whether `row` has a unit in it, and the row `above` gives each column a name of its own."""
    names, corner = {above[j] for j in values} - {""}, folded(row[anchor])
    if len(names) < len(values) or any(kind(name) in (NUMBER, DATE) for name in names):
        return False
    heads = corner and not LIKELY_UNIT.fullmatch(corner) and not (role(corner) and role(above[anchor]))
    units = [row[j] for j in values if LIKELY_UNIT.fullmatch(folded(row[j]))]
    if len(values) == 1 and (values == [anchor] or len(row[values[0]]) == 1):  # A title may stand over "count" or "t".
        return False
    sure = len(units) == len(values) > 1 and not (role(corner) and above[anchor])
    return sure if heads else 2 * len(units) >= len(values)


def labels(block: list[list[Cell]], anchor: int, used: list[int], width: int) -> tuple[int | None, list[str]]:
    """Which of the rows above the data, counted from the lowest, names the columns; and those names.

    Other rows add to the names only where these would be empty or repeated, as under merged cells.
    """
    rows = [[text_of(cell) for cell in row] for row in block]
    values = [j for j in used if j != anchor] or used
    reaching = [i for i, row in enumerate(rows) if any(row[j] for j in values) or role(row[anchor])]
    worded = [i for i in reaching if not are_units(block[i])] or reaching[-1:]
    worded = [i for i in worded if i + 1 not in worded or not _gives_units(rows[i], rows[i + 1], anchor, values)]
    if not worded:
        return None, [""] * width
    # Some sources put a label and a value on each line above the data, such as "Title" and "Release date".
    naming = [i for i in worded if any(rows[i][j] and kind(rows[i][j]) != DATE for j in values)]
    titles = [i for i in naming if NAMING.fullmatch(folded(rows[i][anchor]))]
    main = [*(i for i in naming if role(rows[i][anchor])), *titles, *worded][0]
    if main != worded[0] and are_parts_of_year(rows[worded[0]]):
        main = worded[0]
    names = [name.removeprefix("# ") for name in rows[main]]
    timing = [j for j in range(width) if j == anchor or any(role(rows[i][j]) for i in worded if abs(i - main) < 3)]
    for j in timing:
        names[j] = names[j] or next((rows[i][j] for i in (*worded, *reaching) if role(rows[i][j])), "")
    values = [j for j in values if j not in timing]
    for i in sorted((i for i in worded if i != main), key=lambda i: (i > main, abs(i - main))):
        counts = collections.Counter(names[j] for j in values)
        if "" not in counts and len(counts) == len(values):
            break
        upper, lower = (rows[i], names) if i > main else (names, rows[i])
        group, joined = "", list(names)
        for j in range(min(values), max(values) + 1):
            group = upper[j] or (group if lower[j] else "")
            if j in values and (i < main or not names[j] or counts[names[j]] > 1):
                joined[j] = f"{group} {lower[j]}".strip()
        if len({joined[j] for j in values} - {""}) > len(counts.keys() - {""}):
            names = joined
    return main, names


def unique(labels: list[str]) -> list[str]:
    """`labels`, with the number of the column in each that is empty or repeated."""
    counts = collections.Counter(labels)
    names = [
        f"column {j}" if not label else label if counts[label] == 1 else f"{label} (column {j})"
        for j, label in enumerate(labels, 1)
    ]
    return names if len(set(names)) == len(names) else unique(names)


def are_parts_of_year(labels: list[str]) -> dict[int, tuple[int, int]]:
    """If the headings are the months or quarters: by position, which part each is and how many a year has."""
    parts = {j: part for j, label in enumerate(labels) if (part := part_of_year(label))}
    months = {j: part for j, part in parts.items() if part[1] == 12}
    quarters = {j: part for j, part in parts.items() if part[1] == 4}
    by_name = all(folded(labels[j]).rstrip(".") in MONTHS for j in months)
    if len(months) == len(set(months.values())) >= (3 if by_name else 12):  # M1, M2 and M3 are money.
        return months
    if len(quarters) == len(set(quarters.values())) == 4:
        return quarters
    counted = {j: which for j, label in enumerate(labels) if (which := whole(label)) is not None}
    if list(counted.values()) == list(range(1, 13)):
        return {j: (which, 12) for j, which in counted.items()}
    for initials in "JFMAMJJASOND", "EFMAMJJASOND":
        if (start := "".join(label.upper() if len(label) == 1 else "?" for label in labels).find(initials)) >= 0:
            return {start + month: (month + 1, 12) for month in range(12)}
    return {}
