"""The state of a dataset, worked out from its archive, releases and journal.

Alerts, `rezago status` and the status page all show what is worked out here.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Literal

import polars as pl

from rezago.archive.acceptance import how_to_accept
from rezago.archive.deliveries import Delivery
from rezago.archive.store import Archive
from rezago.config import Config, Dataset
from rezago.files import fingerprint
from rezago.pipeline.schedule import as_of_at, last_time
from rezago.release import Release
from rezago.release.index import Version, versions_in
from rezago.release.locations import newest_first
from rezago.report.cautions import cautions_of, in_brief, kinds_in_brief
from rezago.report.situation import headline
from rezago.report.wording import Wording
from rezago.service.alert import Alert, Kind
from rezago.service.journal import Failure, Journal

# A caution on a territory with this share of the recent cases needs a person.
_LARGE_SHARE = 0.1
_RECENT = timedelta(weeks=8)
RECENT_DAYS = 28


@dataclass(frozen=True)
class Status:
    dataset: Dataset
    releases: list[Release]
    deliveries: list[Delivery]
    expected: date
    alerts: list[Alert]
    versions: list[Version]

    @property
    def latest(self) -> Release | None:
        return self.releases[-1] if self.releases else None

    @property
    def state(self) -> Kind | Literal["ok", "waiting"]:
        if self.alerts:
            return self.alerts[0].kind
        return "ok" if self.latest and self.latest.as_of >= self.expected else "waiting"

    @property
    def cautions(self) -> dict[str, str]:
        """Those of the latest release, in its language, with their kinds."""
        if self.latest is None:
            return {}
        return kinds_in_brief(cautions_of(self.latest), Wording.of(self.latest))

    def as_json(self) -> dict[str, object]:
        return {
            "dataset": self.dataset.name,
            "state": self.state,
            "latest": self.latest.version if self.latest else None,
            "published": self.latest.created.isoformat() if self.latest else None,
            "expected": self.expected.isoformat(),
            "alerts": [alert.as_json() for alert in self.alerts],
            "cautions": [*self.cautions],
        }

    def as_text(self) -> str:
        latest = "no release"
        if self.latest:
            latest = f"latest {self.latest.version} ({self.latest.created:%Y-%m-%d %H:%M} UTC)"
        lines = [f"{self.dataset.name}: {self.state}; {latest}; expected {self.expected}"]
        lines += [f"  {alert.kind} {alert.as_of}: {alert.message}" for alert in self.alerts]
        told = " ".join(alert.message for alert in self.alerts)
        lines += [f"  caution: {message}" for message in self.cautions if message not in told]
        return "\n".join(lines)


def status_of(config: Config, name: str, now: datetime, *, served: bool = False) -> Status:
    """The dataset's recent releases and its deliveries, oldest first, and the standing alerts.

    `served` says that the service is running, so that a dataset which it has yet to watch is new.
    """
    dataset, journal = config.dataset(name), Journal(config, name)
    releases = _recent_releases(config.out / name)
    deliveries = Archive(config.state, name).deliveries()
    latest = releases[-1] if releases else None
    alerts = [
        blocked_alert(name, delivery)
        for delivery in deliveries
        if delivery.blocked and not _replaced(delivery, deliveries, latest)
    ]
    alerts += [
        failed_alert(name, failure)
        for failure in journal.failures()
        if not any(r.as_of >= failure.as_of and r.created > failure.at for r in releases)
    ]
    since = journal.watching_since() or (now if served and not latest else None)
    overdue = _overdue(dataset, latest, since, now)
    # A blocked file or a failed run already says why that day has no release.
    if overdue and all(alert.as_of < overdue.as_of for alert in alerts):
        alerts.append(overdue)
    if latest and dataset.kind == "cases":
        alerts += _fallbacks(name, latest, config.alerts.max_fallback_share)
        alerts += _new_cautions(name, releases)
    expected = as_of_at(dataset, last_time(dataset, now))
    return Status(dataset, releases, deliveries, expected, alerts, versions_in(config.out / name))


def _recent_releases(folder: Path) -> list[Release]:
    """Those of the latest one's last `RECENT_DAYS`, and one more."""
    found: list[Release] = []
    for release in newest_first(folder):
        found.append(release)
        if (found[0].as_of - release.as_of).days >= RECENT_DAYS:
            break
    return found[::-1]


def blocked_alert(dataset: str, delivery: Delivery) -> Alert:
    reason = delivery.verdict.reason if delivery.verdict else ""
    message = f"{reason} The file is quarantined, and nothing is published from it."
    message += how_to_accept(delivery)
    return Alert("blocked", dataset, delivery.delivered_on, message, delivery.sha256)


def failed_alert(dataset: str, failure: Failure) -> Alert:
    message = f"The run failed at the step `{failure.step}`. {failure.cause}"
    return Alert("failed", dataset, failure.as_of, message, failure.at.isoformat())


@dataclass(frozen=True)
class FitSummary:
    """How one method's fits went in a release."""

    method: str
    count: int
    converged: int
    fallbacks: list[str]
    worst_rhat: float | None
    fewest_effective_draws: float | None
    seconds: float


def fits_of(release: Release) -> list[FitSummary]:
    # A territory with too few cases to attempt a fit needs no person's attention.
    failed = pl.col("status").str.starts_with("fallback") & (pl.col("attempts") > 0)
    by_method = (
        release.table("diagnostics")
        .group_by("method", maintain_order=True)
        .agg(
            count=pl.len(),
            converged=pl.col("converged").sum(),
            fallbacks=pl.col("territory").filter(failed),
            worst_rhat=pl.col("rhat").max(),
            fewest_effective_draws=pl.col("effective_draws").min(),
            seconds=pl.col("seconds").sum(),
        )
    )
    return [FitSummary(**row) for row in by_method.iter_rows(named=True)]


def _replaced(blocked: Delivery, deliveries: list[Delivery], latest: Release | None) -> bool:
    """Whether a later day is published, or a good file has since come for the same day."""
    return (latest is not None and latest.as_of > blocked.delivered_on) or any(
        other.accepted
        and other.delivered_on == blocked.delivered_on
        and other.order > blocked.order
        for other in deliveries
    )


def _overdue(
    dataset: Dataset, latest: Release | None, watching_since: datetime | None, now: datetime
) -> Alert | None:
    cutoff = now - timedelta(hours=dataset.overdue_hours)
    # A service that has only just been set up gets the same time to make its first release.
    if watching_since is not None and watching_since > cutoff:
        return None
    scheduled = last_time(dataset, cutoff)
    due = as_of_at(dataset, scheduled)
    if latest and latest.as_of >= due:
        return None
    declared = dataset.declared_days if dataset.kind == "cases" else []
    if any(d.closed and not d.territory and d.first <= due <= d.last for d in declared):
        return None
    newest = f"The latest is {latest.version}." if latest else "There is no release yet."
    message = f"The release of {due}, scheduled for {scheduled:%Y-%m-%d %H:%M %Z}, is overdue."
    return Alert("overdue", dataset.name, due, f"{message} {newest}")


def _fallbacks(dataset: str, release: Release, max_share: float) -> list[Alert]:
    many = [
        f"{fits.method} in {len(fits.fallbacks)} of {fits.count} territories"
        for fits in fits_of(release)
        if len(fits.fallbacks) > max_share * fits.count
    ]
    message = f"In release {release.version} a simpler method stands in for {', '.join(many)}."
    return [Alert("fallbacks", dataset, release.as_of, message, release.version)] if many else []


def _new_cautions(dataset: str, releases: list[Release]) -> list[Alert]:
    """Those on the total or a large territory that the day before did not have."""
    latest, key = releases[-1], ["level", "territory", "kind"]
    # The operator needs no word of days that the operator declared.
    new = cautions_of(latest).filter(pl.col("kind") != "declared")
    for before in [release for release in releases if release.as_of < latest.as_of][-1:]:
        new = new.join(cautions_of(before), on=key, how="anti", maintain_order="left")
    if new.is_empty():
        return []
    recent = headline(latest, "nowcast").filter(pl.col("date") > latest.as_of - _RECENT)
    sizes = recent.group_by(key[:2]).agg(cases=(pl.col("reported") + pl.col("imputed")).sum())
    large = sizes.filter(pl.col("cases") >= _LARGE_SHARE * pl.max("cases")).collect()
    new = new.join(large, on=key[:2], how="semi", maintain_order="left")
    message = " ".join(in_brief(new, Wording.of(latest)))
    subject = fingerprint(sorted(new[key].rows()))
    return [Alert("caution", dataset, latest.as_of, message, subject)] if message else []
