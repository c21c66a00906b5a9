"""Find the header among the titles and export details at the top of a table."""

from collections.abc import Sequence

from rezago.reading.tables.columns import matching_headers
from rezago.reading.values.date_forms import is_date
from rezago.reading.values.numbers import is_number
from rezago.reading.values.text import is_placeholder


def header_index(rows: list[list[str]], wanted: Sequence[str]) -> int:
    """The row that looks like a header, unless another has more of the wanted names."""
    filled = [sum(map(bool, row)) for row in rows]
    typical = sorted(filter(None, filled))[sum(map(bool, filled)) // 2]
    index = _by_looks(rows, [i for i, count in enumerate(filled) if count > typical / 2])
    if names_found(rows[index], wanted) == len(wanted):
        return index
    # A title may be a column's name, but it stands alone in its row.
    others = [i for i, count in enumerate(filled) if count > 1 or count == typical]
    return max([index, *others], key=lambda i: names_found(rows[i], wanted))


def names_found(header: Sequence[str], wanted: Sequence[str]) -> int:
    """How many columns the wanted names find."""
    return len({found[0] for name in wanted if (found := matching_headers(header, name))})


def _by_looks(rows: list[list[str]], full: list[int]) -> int:
    """The first of the full rows to have about as many labels as any."""
    labels = {i: sum(not (is_number(t) or is_placeholder(t)) for t in rows[i]) for i in full}
    first, *later = (i for i in full if labels[i] >= 0.7 * max(labels.values()))
    # Details of the export, as wide as a narrow table, end at a blank row.
    valued = [any(is_number(text) or is_date(text) for text in row) for row in rows]
    for i in later[:7]:
        heads_values = not valued[i] and all(valued[i + 1 : i + 3] or [False])
        if heads_values and not any(rows[i - 1]):
            return i if sum(valued[first:i]) < 3 and labels[i] >= labels[first] else first
    return first
