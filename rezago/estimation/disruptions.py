"""What the deliveries show of each territory's reporting, before any fit, as tables."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from rezago.config.nowcast import NowcastOptions
from rezago.errors import InputError
from rezago.estimation.almanac import holidays_of
from rezago.estimation.calendar import Calendar
from rezago.estimation.grid import by_territory, delay_of, on_grid, rows_of
from rezago.estimation.report_days import is_overdue, is_stale, last_report, report_days_of
from rezago.replay.known import Known
from rezago_models.arrays import Ints
from rezago_models.nowcasts.adaptive.breaks import Break, suspected_backlog
from rezago_models.reporting.arrivals import Arrivals
from rezago_models.reporting.cautions import Caution
from rezago_models.reporting.record import Record
from rezago_models.reporting.rhythm import Days
from rezago_models.reporting.survey import Survey, Surveyed

_EPOCH = date(1970, 1, 1).toordinal()
_KEY = {"territory": pl.Int32(), "date": pl.Date()}
_FLAGS = ("closed", "backlog", "dumps", "lost", "partial")
_CELLS = pl.Schema({**_KEY, "delay": pl.Int16(), "cases": pl.Int64()})
_SCHEMAS = {
    "retimed": _CELLS,
    "unfolding": _CELLS,
    "periods": pl.Schema({**_KEY, **dict.fromkeys(_FLAGS, pl.Boolean())}),
    "cautions": pl.Schema(
        {
            "territory": pl.Int32(),
            "kind": pl.String(),
            "since": pl.Int32(),
            "share": pl.Float64(),
            "within": pl.List(pl.Int32),
        }
    ),
}


@dataclass(frozen=True, eq=False)
class Disruptions:
    """Every territory's `Record` and cautions, in tables sorted by territory.

    Attributes:
        retimed, unfolding: the cells of each that are not 0.
        periods: those with any flag.
        cautions: the fields of each `Caution`.
        days: the whole population's report days, with their `period` and `cases`, a `status`
            where nothing was delivered, and whether they are `outsized` within their week.
    """

    retimed: pl.DataFrame
    unfolding: pl.DataFrame
    periods: pl.DataFrame
    cautions: pl.DataFrame
    days: pl.DataFrame

    @property
    def revised_down(self) -> bool:
        """Whether the feed has a habit of withdrawing cases, so that an estimate may be lower."""
        return not self.unfolding.is_empty()

    def record(self, territory: int, calendar: Calendar, start: date) -> Record:
        """For the periods from `start`."""
        days = np.fromiter(map(date.toordinal, calendar.dates_from(start)), np.int64) - _EPOCH

        def filled(table: pl.DataFrame, name: str, kind: type) -> Any:
            rows, by_delay = rows_of(table, territory), "delay" in table.columns
            array: Any = np.zeros((len(days), calendar.max_delay + 1)[: 1 + by_delay], kind)
            if rows.height:
                row = days.searchsorted(rows["date"].to_physical().to_numpy(), "right") - 1
                places = [row, *([rows["delay"].to_numpy()] if by_delay else [])]
                array[tuple(each[row >= 0] for each in places)] = rows[name].to_numpy()[row >= 0]
            return array

        return Record(
            **{name: filled(self.periods, name, np.bool_) for name in _FLAGS},
            retimed=filled(self.retimed, "cases", np.int64),
            unfolding=filled(self.unfolding, "cases", np.int64) if self.revised_down else None,
        )

    def cautions_of(self, territory: int) -> list[Caution]:
        rows = rows_of(self.cautions, territory).iter_rows()
        return [
            Caution(kind, since, share, tuple(within)) for _, kind, since, share, within in rows
        ]

    def suspected(self, calendar: Calendar) -> list[Break]:
        """The backlogs that single deliveries suggest, for the model to weigh."""
        runs = self.days.with_columns(run=pl.col("outsized").rle_id()).filter("outsized")
        period = calendar.index("period", calendar.last) - 1
        spans = runs.group_by("run", maintain_order=True).agg(first=period.min(), last=period.max())
        return [suspected_backlog(first, last) for _, first, last in spans.iter_rows()]

    def named_days(self) -> dict[date, date]:
        """The day by which each report period goes: for a week, its busiest."""
        return dict(self.days.sort("cases", "date")["period", "date"].iter_rows())

    def report_days(self, fitted: Sequence[tuple[date, str]] = ()) -> pl.DataFrame:
        """The `report_days` table, with the statuses that the fits gave some report periods."""
        dumps = [(period, "backlog") for period in self.periods.filter("dumps")["date"]]
        closed = self.periods.filter("closed", territory=0)["date"]
        marked, named = [*dumps, *fitted, *((p, "closed") for p in closed)], self.named_days()
        statuses = {named[period]: status for period, status in marked if period in named}
        found = pl.col("date").replace_strict(statuses, default=None, return_dtype=pl.String)
        return self.days.select("date", pl.col("status").fill_null(found), "cases").drop_nulls()


def find_disruptions(
    known: Known, calendar: Calendar, options: NowcastOptions, *, parts: bool = True
) -> Disruptions:
    """Survey the whole population and, unless `parts` is false, every territory in it."""
    hierarchy = known.facts.hierarchy
    dated, undated = on_grid(known, calendar, options.seed)
    start = pl.concat([dated["event_date"], undated["report"], pl.Series([calendar.last])]).sort()[
        0
    ]
    days, closed = (
        np.array(calendar.dates_from(start), "datetime64[D]"),
        calendar.closed_from(start),
    )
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
        counts: Ints = np.zeros((len(tables), len(days), calendar.max_delay + 1), dtype=np.int64)
        for array, (owner, row, delay, cases) in zip(counts, tables, strict=True):
            own = slice(*owner.searchsorted([territory, territory + 1]))
            array[row[own], delay[own]] = cases[own]
        return Arrivals(counts[0], counts[0] + counts[1], counts[2, :, 0], closed, calendar.unit)

    families = hierarchy.families_by_parent() if parts else {}
    holidays = holidays_of(options.country, start, calendar.anchor)
    survey = Survey(arrivals_of, families, days, holidays, options.delay_mean is not None)
    silent = [Caution("no_delivery", 0)] if is_overdue(known) else []
    return Disruptions(**_tables(survey.records(silent), days), days=_days(known, calendar))


def refuse_if_stale(known: Known, disruptions: Disruptions) -> None:
    """With no report for the whole of the maximum delay, there is nothing to nowcast from."""
    stopped = any(c.kind == "stopped" and not c.within for c in disruptions.cautions_of(0))
    last = last_report(known) if stopped else known.facts.heard_until
    if is_stale(known, last):
        raise InputError(
            f"The latest report is of {last}, too long before {known.facts.as_of} to nowcast "
            f"that day. Give --as-of {last}, or bring the source up to date."
        )


def _days(known: Known, calendar: Calendar) -> pl.DataFrame:
    reporting, excluded = report_days_of(known), known.facts.excluded_days
    statuses = [
        None if not closed else "excluded" if day in excluded else "closed"
        for day, closed in zip(reporting.days, reporting.closed, strict=True)
    ]
    columns = {"date": reporting.days, "status": statuses, "cases": reporting.cases}
    days = pl.DataFrame(columns, {"date": pl.Date, "status": pl.String, "cases": pl.Int64})
    outsized = pl.Series(reporting.outsized) if reporting.step < calendar.days else False
    return days.with_columns(period=calendar.report_period("date"), outsized=outsized)


def _tables(surveyed: Iterable[Surveyed], days: Days) -> dict[str, pl.DataFrame]:
    columns, cautions = [], []
    for territory, record, own in surveyed:
        columns.append(_columns(territory, record, days))
        cautions += [(territory, *astuple(each)) for each in own]
    tables = {"cautions": pl.DataFrame(cautions, _SCHEMAS["cautions"], orient="row")}
    for name in columns[0]:
        pieces = zip(*(each[name] for each in columns), strict=True)
        joined = dict(zip(_SCHEMAS[name], map(np.concatenate, pieces), strict=True))
        tables[name] = pl.DataFrame(joined, _SCHEMAS[name])
    return {name: table.sort("territory", maintain_order=True) for name, table in tables.items()}


def _columns(territory: int, record: Record, days: Days) -> dict[str, list[Any]]:
    """One territory's part of the columns of each table that holds records."""
    marks = [getattr(record, name) for name in _FLAGS]
    marked = np.any(marks, axis=0)

    def listed(cells: Ints) -> list[Any]:
        row, delay = np.nonzero(cells)
        return [days[row], delay, cells[row, delay]]

    columns = {
        "retimed": listed(record.retimed),
        "unfolding": listed(0 * record.retimed if record.unfolding is None else record.unfolding),
        "periods": [days[marked], *(flags[marked] for flags in marks)],
    }
    return {name: [np.full(len(each[0]), territory), *each] for name, each in columns.items()}
