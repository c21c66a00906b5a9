"""Where reporting broke in each territory, and how its triangle is mended."""

from collections import defaultdict
from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.almanac import almanac_of, notices_of
from rezago.estimation.calendar import Calendar
from rezago.estimation.dumps import dumps_within_weeks
from rezago.estimation.grid import by_territory, delay_of, on_grid, rows_of
from rezago.estimation.report_days import is_overdue, is_stale, last_report, report_days_of
from rezago.replay.known import Known
from rezago_models.arrays import Ints
from rezago_models.disruptions.arrivals import Arrivals
from rezago_models.disruptions.cautions import Caution
from rezago_models.disruptions.episodes import DUMPS
from rezago_models.disruptions.families import Finding, Survey
from rezago_models.disruptions.repair import Repair

_KEY = {"territory": pl.Int32(), "date": pl.Date()}
_OF_REPAIR: dict[str, pl.DataType] = {
    **dict.fromkeys(("closed", "backlog", "lost", "partial"), pl.Boolean()),
    **dict.fromkeys(("unowed", "guessed", "later", "unsure"), pl.Float64()),
}
_CELLS = pl.Schema({**_KEY, "delay": pl.Int16(), "cases": pl.Int64()})
_SCHEMAS = {
    "added": _CELLS,
    "unfolding": _CELLS,
    "periods": pl.Schema(
        {**_KEY, **_OF_REPAIR, "slow": pl.Boolean(), "shut": pl.Boolean(), "dump": pl.Boolean()}
    ),
    "cautions": pl.Schema(
        {
            "territory": pl.Int32(),
            "kind": pl.String(),
            "since": pl.Date(),
            "within": pl.List(pl.Int32),
        }
    ),
}


@dataclass(frozen=True, eq=False)
class Disruptions:
    """Every territory's `Repair` and cautions, in tables sorted by territory.

    Attributes:
        added: the cells to which a repair adds cases.
        unfolding: those of its `unfolding`; none unless the feed is revised down.
        periods: the periods for which a repair holds anything else; and the report periods that
            were `shut` or `slow`, or that brought a `dump` of held cases.
        cautions: each with the day `since` which it holds, and the territories `within` which.
    """

    added: pl.DataFrame
    unfolding: pl.DataFrame
    periods: pl.DataFrame
    cautions: pl.DataFrame

    @property
    def revised_down(self) -> bool:
        """Whether the feed has a habit of withdrawing cases, so that an estimate may be lower."""
        return not self.unfolding.is_empty()

    def repair(self, territory: int, calendar: Calendar, start: date) -> Repair:
        """For the periods from `start`."""
        periods = (calendar.last - start).days // calendar.days + 1

        def filled(table: pl.DataFrame, name: str, kind: type) -> Any:
            rows, by_delay = rows_of(table, territory), "delay" in table.columns
            array: Any = np.zeros((periods, calendar.max_delay + 1)[: 1 + by_delay], kind)
            if rows.height:
                days = (rows["date"].to_numpy() - np.datetime64(start)).astype(np.int64)
                places = [days // calendar.days, *([rows["delay"].to_numpy()] if by_delay else [])]
                array[tuple(each[days >= 0] for each in places)] = rows[name].to_numpy()[days >= 0]
            return array

        arrays = {"added": filled(self.added, "cases", np.int64)}
        if self.revised_down:
            arrays["unfolding"] = filled(self.unfolding, "cases", np.int64)
        for name, kind in _OF_REPAIR.items():
            arrays[name] = filled(self.periods, name, kind.to_python())
        return Repair(**arrays)

    def report_days(self, known: Known, calendar: Calendar) -> pl.DataFrame:
        """The `report_days` table of a release."""
        reporting, excluded = report_days_of(known), known.facts.excluded_days
        named = _named_days(known, calendar)
        whole, status = self.periods.filter(territory=0), dict[date, str]()
        for name, periods in (
            ("slow", whole.filter("slow")),
            ("backlog", self.periods.filter("dump")),
            ("closed", whole.filter(pl.col("closed") | pl.col("shut"))),
        ):
            status |= {named[period]: name for period in periods["date"] if period in named}
        for day in np.array(reporting.days)[reporting.closed]:
            status[day] = "excluded" if day in excluded else "closed"
        cases = _cases_by_day(known)
        rows = [(day, status[day], cases.get(day, 0)) for day in sorted(status)]
        return pl.DataFrame(
            rows, {"date": pl.Date, "status": pl.String, "cases": pl.Int64}, orient="row"
        )


def find_disruptions(
    known: Known, calendar: Calendar, options: NowcastOptions, *, parts: bool = True
) -> Disruptions:
    """Judge the whole population and, unless `parts` is false, every territory in it."""
    hierarchy = known.facts.hierarchy
    dated, undated = on_grid(known, calendar, options.seed)
    start = pl.concat([dated["event_date"], undated["report"], pl.Series([calendar.last])]).sort()[
        0
    ]
    dates, closed = calendar.dates_from(start), calendar.closed_from(start)
    period = calendar.index("event_date", start).alias("period")
    revisions = known.revisions.with_columns(report=calendar.report_period())
    revisions = revisions.with_columns(delay=delay_of(calendar)).filter(
        pl.col("delay").is_between(0, calendar.max_delay), pl.col("event_date") >= start
    )
    blank = undated.with_columns(event_date="report", delay=0)
    tables = [
        by_territory(cells, hierarchy, period, "delay")["territory", "period", "delay", "cases"]
        .to_numpy()
        .T
        for cells in (dated, revisions, blank)
    ]

    def arrivals_of(territory: int) -> Arrivals:
        counts: Ints = np.zeros((len(tables), len(dates), calendar.max_delay + 1), dtype=np.int64)
        for array, (owner, row, delay, cases) in zip(counts, tables, strict=True):
            own = slice(*owner.searchsorted([territory, territory + 1]))
            array[row[own], delay[own]] = cases[own]
        return Arrivals.of(counts[0], counts[1], counts[2, :, 0], closed, calendar.unit)

    families = defaultdict(list)
    for parent, children in hierarchy.families() if parts else ():
        families[parent].append(children)
    almanac = almanac_of(options.country, calendar, start)
    notices = notices_of(options, hierarchy, calendar, start)
    dumps = dumps_within_weeks(known, calendar, start)
    given = {n: [*notices.get(n, ()), *dumps.get(n, ())] for n in {*notices, *dumps}}
    survey = Survey(arrivals_of, families, almanac, given)
    silent = [Caution("no_delivery", len(dates))] if is_overdue(known) else []
    # That caution alone begins after the last period: on the day after the last delivery.
    since = [*(calendar.days_of(day)[0] for day in dates), known.facts.heard_until + timedelta(1)]
    named = _named_days(known, calendar)
    came = [named.get(period, period) for period in dates]
    days = np.array(dates, dtype="datetime64[D]")
    found = [_tables(finding, days, since, came) for finding in survey.findings(silent)]
    return Disruptions(
        **{
            name: pl.concat(each[name] for each in found).sort("territory", maintain_order=True)
            for name in _SCHEMAS
        }
    )


def refuse_if_stale(known: Known, disruptions: Disruptions) -> None:
    """With no report for the whole of the maximum delay, there is nothing to nowcast from."""
    silent = disruptions.periods.filter("lost", territory=0).height
    last = last_report(known) if silent else known.facts.heard_until
    if is_stale(known, last):
        raise InputError(
            f"The latest report is of {last}, too long before {known.facts.as_of} to nowcast "
            f"that day. Give --as-of {last}, or bring the source up to date."
        )


def _cases_by_day(known: Known) -> dict[date, int]:
    return dict(known.cells.group_by("report_date").agg(pl.sum("cases")).iter_rows())


def _named_days(known: Known, calendar: Calendar) -> dict[date, date]:
    """A weekly report period goes by its busiest day."""
    cases = _cases_by_day(known)
    days = sorted(report_days_of(known).days, key=lambda day: cases.get(day, 0))
    return {calendar.period_of(day): day for day in days}


def _tables(
    finding: Finding, days: NDArray[np.datetime64], since: list[date], came: list[date]
) -> dict[str, pl.DataFrame]:
    """By report period, `since` is its first day, and `came` that on which a dump in it came."""
    repair = finding.repair
    shut, slow, dump = np.zeros((3, len(days)), dtype=np.bool_)
    for episode in finding.episodes:
        if episode.holds_cases:
            (shut if episode.kind == "outage" else slow)[episode.first : episode.last + 1] = True
            dump[episode.until] |= episode.until > episode.last
    marks = {f.name: getattr(repair, f.name) for f in fields(repair) if f.name in _OF_REPAIR}
    marks |= {"slow": slow, "shut": shut, "dump": dump | repair.backlog}
    marked = np.any(list(marks.values()), axis=0)

    def listed(cells: Ints) -> dict[str, Any]:
        row, delay = np.nonzero(cells)
        return {"date": days[row], "delay": delay, "cases": cells[row, delay]}

    columns: dict[str, dict[str, Any]] = {
        "added": listed(repair.added),
        "unfolding": listed(0 * repair.added if repair.unfolding is None else repair.unfolding),
        "periods": {"date": days[marked], **{name: v[marked] for name, v in marks.items()}},
        "cautions": {
            "kind": [caution.kind for caution in finding.cautions],
            "since": [(came if c.kind in DUMPS else since)[c.since] for c in finding.cautions],
            "within": [list(caution.within) for caution in finding.cautions],
        },
    }
    tables = {}
    for name, schema in _SCHEMAS.items():
        rows = len(next(iter(columns[name].values())))
        given = columns[name] | {"territory": np.full(rows, finding.territory)}
        tables[name] = pl.DataFrame({column: given[column] for column in schema}, schema)
    return tables
