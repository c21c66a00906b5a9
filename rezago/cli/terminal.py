"""What the commands tell a person."""

import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import polars as pl

from rezago.config.nowcast import NowcastOptions
from rezago.reading.ledger import ledger_table

if TYPE_CHECKING:
    from rezago.backtest.scoring import Outcome
    from rezago.release import Release
    from rezago.replay.known import Known

_MOST_TERRITORIES = 20


@contextmanager
def printing_timings(wanted: bool) -> Iterator[None]:
    from rezago.pipeline.workers import TIMINGS

    handler, level = logging.StreamHandler(), TIMINGS.level
    if wanted:
        TIMINGS.addHandler(handler)
        TIMINGS.setLevel(logging.INFO)
    try:
        yield
    finally:
        TIMINGS.removeHandler(handler)
        TIMINGS.setLevel(level)


def print_default_as_of(as_of: date) -> None:
    print(f"As of {as_of}, the latest report date.", file=sys.stderr)


def print_reading(known: "Known", options: NowcastOptions) -> None:
    from rezago.estimation.calendar import calendar_of
    from rezago.estimation.disruptions import find_disruptions
    from rezago.estimation.max_delay import advice
    from rezago.estimation.report_days import silence_warnings

    facts = known.facts
    for note in facts.notes:
        print(note, file=sys.stderr)
    for level in facts.hierarchy.levels:
        count = sum(territory.level == level.name for territory in facts.hierarchy.territories)
        print(f"Level {level.name}: {count} territories.", file=sys.stderr)
    disruptions = find_disruptions(known, calendar_of(known), options, parts=False)
    for (status,), days in disruptions.report_days().group_by("status", maintain_order=True):
        latest = ", ".join(map(str, days["date"].tail(5)))
        print(f"Report days, {status}: {days.height} (latest: {latest}).", file=sys.stderr)
    print(*advice(known, disruptions)[1], sep="\n", file=sys.stderr)
    _warn([*facts.warnings, *silence_warnings(known)])
    ledger = ledger_table(facts.ledger)
    rows = [(why, n, flagged or "", at or "") for why, n, flagged, at in ledger.iter_rows()]
    rows.append(("received", ledger["cases"].sum(), "", ""))
    _table(["Ledger", "Cases", "Flagged", "Sample rows"], rows, sys.stderr)


def print_release(release: "Release") -> None:
    provenance = release.provenance
    failed = release.table("validation").filter(~pl.col("passed"))
    _warn([*failed["detail"].drop_nulls(), *provenance["warnings"]])
    label = " (simulated data)" if provenance["simulated"] else ""
    print(f"{provenance['dataset']}, as of {release.as_of}{label}\n")
    if provenance["kind"] == "cases":
        _print_latest(release)
    else:
        last = release.table("infected").drop_nulls("median").tail(7).iter_rows(named=True)
        _table(["Date", "Infected (95%)"], [(str(r["date"]), _range(r, ",.0f")) for r in last])
    report = (
        "none, since it is past keep_full_days" if release.thinned else release.path / "index.html"
    )
    print(f"\nRelease: {release.path}\nReport:  {report}")
    if (bulletin := release.path / "bulletin.pdf").exists():
        print(f"Bulletin: {bulletin}")


def print_assumption(sentence: str, origin: str | None, file: TextIO | None = None) -> None:
    if origin == "default":
        sentence += " Give --disease (disease), or --serial-mean and --serial-sd."
    print(sentence, file=file)


def print_scores(outcome: "Outcome", out: Path) -> None:
    from rezago.backtest.groups import SHARE_NAME

    if days := sorted(outcome.skipped):
        span = f"{len(days)} days from {days[0]} to {days[-1]} are" if days[1:] else f"{days[0]} is"
        # The advice after the reason is for a single run.
        reason = str(outcome.skipped[days[0]]).partition(". ")[0].rstrip(".")
        _warn([f"{span} skipped. {reason}."])
    overall = outcome.scores.filter(territory="all")
    columns = ["method", "values", "withheld", "wis", "bias", "coverage_50", "coverage_95"]
    header = ["Values", "Withheld", "WIS", "Bias", "50% coverage", "95% coverage"]
    if overall.is_empty():
        _warn(["No nowcast date has settled yet, so nothing is scored. Give an earlier --from."])
    for horizon, title in (("all", "Method"), ("ahead", "Forecast")):
        if rows := overall.filter(horizon=horizon)[columns].rows():
            _table([title, *header], [["" if v is None else v for v in row] for row in rows])
            print()
    if outcome.group_scores is not None:
        # A share is scored in percentage points, which two decimals can show.
        scale = pl.when(stratum=SHARE_NAME).then(100).otherwise(1)
        groups = outcome.group_scores.filter(level="all").with_columns(
            pl.col("wis", "bias") * scale
        )
        rows = groups["stratum", "group", *columns[1:]].rows()
        _table(
            ["Stratum", "Group", *header], [["" if v is None else v for v in row] for row in rows]
        )
        print()
    if calls := outcome.directions.rows():
        _table(["Method", "Call", "Values", "Mean chance", "Share that rose"], calls)
        print()
    print(f"Written to {out}")


def _print_latest(release: "Release") -> None:
    from rezago.release.release import outcome_of
    from rezago.report.assumptions import assumed_in, delay_assumed
    from rezago.report.cautions import cautions_of, in_brief
    from rezago.report.forecast import forecast_sentences
    from rezago.report.groups import groups_of, share_sentences
    from rezago.report.situation import (
        exceedance_sentences,
        infection_date,
        period_in,
        sentences,
        situations,
    )
    from rezago.report.wording import Wording

    headline, unit = release.provenance["headline"], release.provenance["unit"]
    rated = release.scan("rt").filter(pl.col("status") != period_in(release).unfinished)
    day = rated.select(pl.max("date")).collect().item() or release.table("rt")["date"][-1]
    nowcast = release.scan("nowcast").filter(method=headline, date=day).collect()
    # A series may begin after that date.
    infected = max(infection_date(release, day), release.table("transmission")["date"][0])
    rt = release.scan("transmission").filter(method=headline, date=infected).collect()
    cautions = cautions_of(release)
    kinds = cautions.group_by("level", "territory").agg(pl.col("kind").str.join(", "))
    nowcast = nowcast.join(kinds, ["level", "territory"], how="left", maintain_order="left")
    rows = [
        (
            row["territory"],
            row["reported"],
            _range(row, ",.0f"),
            _range(r, ".2f"),
            row["kind"] or "",
        )
        for row, r in zip(nowcast.iter_rows(named=True), rt.iter_rows(named=True), strict=True)
    ]
    named = {"day": day, "week": f"the week from {day}", "month": f"{day:%Y-%m}"}[unit]
    print(f"{outcome_of(release).capitalize()} of {named}, by {headline}:")
    header = [
        "Territory",
        "Reported",
        "Nowcast (95%)",
        "Rt (95%)",
        "Caution" if cautions.height else "",
    ]
    _table(header, rows[:_MOST_TERRITORIES])
    if len(rows) > _MOST_TERRITORIES:
        print(f"... and {len(rows) - _MOST_TERRITORIES} more territories.")
    say = Wording.of(release)
    current = situations(release, day)
    whole = current[0]
    print(f"\n{say('lead.' + whole.trend)} {' '.join(sentences(whole, say)[1:])}")
    if unusual := exceedance_sentences(whole, say):
        print(*unusual)
    if share := share_sentences(release, day, say).get((whole.level, whole.territory)):
        print(share)
    if groups := groups_of(release, day)[whole.level, whole.territory]:
        print(say("groups.heading", end=whole.end))
    for group in groups:
        print(f"  {_text(group.stratum)} {_text(group.name)}: {group.in_words(say)}")
    ahead = {} if release.thinned else forecast_sentences(release, current, say)
    if sentence := ahead.get((whole.level, whole.territory)):
        print(sentence)
    for sentence in delay_assumed(release, say):
        print(sentence)
    if unit != "month":
        print_assumption(assumed_in(release, say), release.provenance.get("serial_interval"))
    for message in in_brief(cautions, say)[:_MOST_TERRITORIES]:
        print(f"{say('caution.mark')}: {_text(message)}")
    diagnostics = release.table("diagnostics")
    if fallen := diagnostics["status"].str.starts_with("fallback").sum():
        _warn([f"{fallen} of {diagnostics.height} fits use another method; see diagnostics.csv."])


def _range(row: dict[str, Any], form: str) -> str:
    if row["median"] is None:
        return str(row["status"]).replace("_", ": ", 1).replace("_", " ")
    return f"{row['median']:{form}} ({row['q025']:{form}} to {row['q975']:{form}})"


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _table(header: list[str], rows: Sequence[Sequence[object]], file: TextIO | None = None) -> None:
    """Plain columns that are never wrapped or cut, so that logs can be searched."""
    lines = [header, *([_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [
        any(isinstance(v, int | float) for v in column) for column in zip(*rows, strict=True)
    ]
    for line in lines:
        cells = zip(line, widths, numeric, strict=False)
        text = "  ".join(c.rjust(width) if right else c.ljust(width) for c, width, right in cells)
        print(text.rstrip(), file=file)


def _text(value: object) -> str:
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"
    return "".join(char if char.isprintable() else " " for char in str(value))
