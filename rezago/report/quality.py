"""What a reader should know about the data and the fits before trusting the figures."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from rezago.config.nowcast import TOTAL
from rezago.release.release import Release
from rezago.release.schema import FALLBACK, WITHHELD
from rezago.report.assumptions import delay_assumed
from rezago.report.changes import COUNTED
from rezago.report.situation import headline
from rezago.report.wording import Wording

_NOTABLE_SHARE = 0.05
_SIGNIFICANCE = 0.05
_SCORES = ("wis", "wis_uncorrected", "bias", "coverage_50", "coverage_95")


def remarks(release: Release, say: Wording) -> list[str]:
    """Only what could change how the figures are read, besides the `cautions` table."""
    if "ledger" in release.tables:
        found = [*_ledger_remarks(release, say), *_method_remarks(release, say)]
    else:
        found = [*_hospital_remarks(release, say)]
    validation = release.table("validation")
    newest = validation.filter(pl.col("delivery") == pl.col("delivery").last(), ~pl.col("passed"))
    if failed := [say.term("check", name) for name in newest["check"].unique(maintain_order=True)]:
        found.append(say("caution.checks", names=say.listing(failed).lower()))
    return found


def _ledger_remarks(release: Release, say: Wording) -> Iterator[str]:
    ledger = dict(release.table("ledger").select("reason", "cases").iter_rows())
    counted = sum(ledger.get(reason, 0) for reason in COUNTED)
    for reason in ("imputed", "late"):
        if (share := ledger.get(reason, 0) / max(counted, 1)) > _NOTABLE_SHARE:
            limit = say("unit.count", n=release.provenance["max_delay"])
            yield say(f"caution.{reason}", share=say.percent(share), limit=limit)


def _method_remarks(release: Release, say: Wording) -> Iterator[str]:
    provenance = release.provenance
    yield from delay_assumed(release, say)
    fell_back = headline(release, "diagnostics").filter(pl.col("status").str.starts_with(FALLBACK))
    if names := [say.territory(name) for name in fell_back.collect()["territory"]]:
        yield say("caution.fallbacks", names=say.listing(names))
    if provenance.get("revised_down"):
        yield say("caution.revised_down")
    if exclusions := provenance.get("exclusions"):
        yield say("caution.exclusions", n=len(exclusions))


def _hospital_remarks(release: Release, say: Wording) -> Iterator[str]:
    fit = dict(release.table("hospital_fit").drop_nulls().iter_rows())
    if not fit.get("converged", True):
        yield say("caution.not_converged")
    if any(name.endswith("_p") and value < _SIGNIFICANCE for name, value in fit.items()):
        yield say("caution.residuals")


def checks(release: Release) -> list[dict[str, Any]]:
    """For each check, the deliveries that failed it and the last of those."""
    failed = ~pl.col("passed")
    return (
        release.table("validation")
        .group_by("check", maintain_order=True)
        .agg(
            pl.col("delivery", "detail").filter(failed).last(),
            failed=failed.sum(),
        )
        .to_dicts()
    )


def fits(release: Release) -> list[dict[str, Any]]:
    """For each method, its fits, and how many were replaced by another or gave nothing."""
    fell_back, withheld = (pl.col("status").str.starts_with(s).sum() for s in (FALLBACK, WITHHELD))
    by_method = release.table("diagnostics").group_by("method", maintain_order=True)
    return by_method.agg(made=pl.len(), fallbacks=fell_back, withheld=withheld).to_dicts()


def irregular_days(release: Release, say: Wording) -> list[str]:
    days = release.table("report_days").sort("date", descending=True)
    return [
        say(
            "quality.report_days",
            status=say.term("report_day", str(status)),
            n=of_status.height,
            days=say.days(of_status["date"], release.as_of.year),
        )
        for (status,), of_status in days.group_by("status", maintain_order=True)
    ]


def track_record(release: Release) -> list[dict[str, Any]]:
    """The scores of each level and method over all horizons: the headline first, forecasts last."""
    weight = pl.col("values")
    return (
        release.table("track_record")
        .group_by("level", "method", ahead=pl.col("horizon") < 0, maintain_order=True)
        .agg((pl.col(*_SCORES) * weight).sum() / weight.sum(), scored=weight.sum())
        .with_columns(
            error=pl.when(pl.col("wis_uncorrected") > 0).then(
                pl.col("wis") / pl.col("wis_uncorrected")
            )
        )
        .sort(
            pl.col("level") != TOTAL,
            "level",
            "ahead",
            pl.col("method") != release.provenance["headline"],
            maintain_order=True,
        )
        .to_dicts()
    )
