"""A dataset's daily work, step by step, for the DAGs and for `rezago run`.

Every step can be repeated safely, and passes on only a key. Each imports what it needs when it
runs: Airflow imports this module to parse the DAGs, and forks afterwards.
"""

import logging
from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from rezago.archive.deliveries import in_force, inputs_of
from rezago.archive.plan import read_plan
from rezago.archive.privacy import EXACT, exposure, make_private
from rezago.archive.store import Archive
from rezago.config import Config, Dataset
from rezago.config.datasets import check_as_of
from rezago.files import write_json

if TYPE_CHECKING:
    from rezago.archive.sources.offers import Source
    from rezago.pipeline.identity import Run
    from rezago.pipeline.protection import Protector
    from rezago.release import Release

REVISION_DAYS = 14
_SMALL = 4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One dataset of a config, on one as-of date."""

    config: Config
    dataset: str
    as_of: date

    def __post_init__(self) -> None:
        check_as_of(self.as_of)

    @property
    def settings(self) -> Dataset:
        return self.config.dataset(self.dataset)

    @property
    def archive(self) -> Archive:
        return Archive(self.config.state, self.dataset)

    @property
    def releases(self) -> Path:
        return self.config.out / self.dataset

    @property
    def exact_releases(self) -> Path:
        """Where they are kept when `min_cell` protects those that are published."""
        return self.config.state / EXACT / self.dataset

    def run_of(self, key: str) -> "Run":
        from rezago.pipeline.identity import Run
        from rezago.pipeline.work import Work

        work = Work(self.archive.work / f"{self.as_of}-{key}")
        folder = self.exact_releases if self.settings.min_cell else self.releases
        return Run(self.settings, self.as_of, key, work, folder)


def arrived(job: Job) -> bool:
    """Whether the day's file is at the source or in the archive."""
    from rezago.archive.collection import has_arrived

    with _source(job) as source:
        return has_arrived(source, job.archive, job.settings, job.as_of)


def collect(job: Job) -> int:
    """Archive every new or changed file dated up to the day; returns how many."""
    from rezago.archive import collection

    make_private(job.config)
    if warning := exposure(job.config):
        log.warning("%s", warning)
    with _source(job) as source:
        return collection.collect(source, job.archive, job.settings, job.as_of)


def validate(job: Job) -> None:
    """Check what was archived. Raises `BlockedError` if the day's own file is quarantined."""
    from rezago.archive.validation import refuse_if_blocked, validate_archive

    refuse_if_blocked(job.archive, validate_archive(job.archive, job.settings), job.as_of)


def load(job: Job) -> str:
    """Load the warehouse and replay the day from it; returns the key of the run.

    This is the only step that opens DuckDB.
    """
    from rezago.pipeline.hospital import rt_source
    from rezago.pipeline.identity import identify
    from rezago.pipeline.steps import begin
    from rezago.replay.history import history_of

    dataset, upstream = job.settings, {}
    if protector := _protector(job):
        protector.rounding()
    history = history_of(job.config, dataset)
    if dataset.kind == "hospital" and dataset.r_from:
        upstream["r_release"] = rt_source(job.config.out, dataset.r_from, job.as_of).version
    if history.unit:
        upstream["planned_unit"] = history.unit
    key, provenance = identify(dataset, job.as_of, history.in_force(job.as_of), **upstream)
    begin(job.run_of(key), history, provenance, history.deliveries)
    return key


def impute(job: Job, key: str) -> None:
    """Complete the missing event dates five times."""
    from rezago.pipeline.steps import steps_of

    if not (run := job.run_of(key)).published():
        steps_of(run).impute()


def triangulate(job: Job, key: str) -> list[int]:
    """Build every territory's triangles; returns the batches to fit, never none."""
    from rezago.pipeline.steps import steps_of

    return [0] if (run := job.run_of(key)).published() else steps_of(run).triangulate()


def fit(job: Job, key: str, batch: int) -> None:
    """Fit a batch of territories in this process, skipping the fits already made."""
    from rezago.pipeline.steps import steps_of

    if not (run := job.run_of(key)).published():
        steps_of(run).fit([batch], workers=1)


def derive(job: Job, key: str) -> None:
    """Make the realizations, and from them every other table."""
    from rezago.pipeline.steps import steps_of

    if not (run := job.run_of(key)).published():
        steps_of(run).derive()


def publish(job: Job, key: str) -> "Release":
    """Check the release and move it into place, then send it wherever else is set up."""
    from rezago.pipeline.steps import release
    from rezago.release.bucket import publish_to_bucket
    from rezago.release.git import publish_to_git

    published = release(job.run_of(key))
    if protector := _protector(job):
        published = protector.publish(published)
    else:
        _warn_once_of_small_counts(job, published)
    # One destination's fault does not hold back the other.
    try:
        publish_to_git(job.config, job.dataset, published)
    finally:
        publish_to_bucket(job.config, job.dataset, published)
    return published


def run(job: Job, workers: int | None = None) -> "Release":
    """Every step, with the fits spread over the machine's cores."""
    from rezago.pipeline.steps import finish
    from rezago.pipeline.workers import step

    with step("Collecting"):
        collect(job)
    with step("Validating"):
        validate(job)
    with step("Loading"):
        key = load(job)
    finish(job.run_of(key), workers)
    return publish(job, key)


def revised_days(job: Job) -> list[date]:
    """Recent days before this one whose file came late or was corrected, and so need a run."""
    from rezago.release import list_releases
    from rezago.release.protection import min_cell_of

    deliveries = job.archive.deliveries()
    mode = job.settings.mode or read_plan(job.archive.folder).mode
    oldest = job.as_of - timedelta(days=REVISION_DAYS)
    releases = {release.as_of: release for release in list_releases(job.releases, oldest)}
    # A protected release does not name its inputs.
    exact = list_releases(job.exact_releases, oldest)
    releases |= {
        r.as_of: r for r in exact if r.as_of in releases and min_cell_of(releases[r.as_of])
    }
    recent = [delivery for delivery in deliveries if delivery.delivered_on >= oldest]
    days = {d.delivered_on for d in recent if d.verdict is None or d.accepted}

    def outdated(day: date) -> bool:
        unchecked = any(d.verdict is None and d.delivered_on == day for d in recent)
        if unchecked or day not in releases:
            return True
        inputs = inputs_of(in_force(deliveries, day, mode))
        return bool(releases[day].provenance["inputs"] != inputs)

    return [day for day in sorted(days) if oldest <= day < job.as_of and outdated(day)]


def prune(config: Config, spared: Collection[Path] = ()) -> None:
    """Remove work files older than `keep_work_days`, and thin releases past `keep_full_days`.

    `spared` are the folders of releases that somebody is about to read.
    """
    from rezago.pipeline.work import prune_work
    from rezago.release.publication import tidy_up
    from rezago.release.retention import thin_releases

    prune_work(config.state / "work", config.keep_work_days)
    for name, dataset in config.datasets.items():
        for folder in (config.out / name, config.state / EXACT / name):
            if dataset.keep_full_days is not None and folder.is_dir():
                thin_releases(folder, dataset.keep_full_days, spared)
                tidy_up(folder)


def _protector(job: Job) -> "Protector | None":
    dataset = job.settings
    if dataset.kind != "cases" or not dataset.min_cell:
        return None
    from rezago.pipeline.protection import Protector

    return Protector(dataset, job.config.state / EXACT, job.releases)


def _warn_once_of_small_counts(job: Job, release: "Release") -> None:
    """When counts from a line list are about to leave the machine unprotected."""
    dataset, mark = job.settings, job.config.state / "service" / job.dataset / "small-counts.json"
    if dataset.kind != "cases" or not (dataset.git or dataset.s3) or mark.exists():
        return
    profiles = (d.verdict.profile for d in job.archive.deliveries() if d.verdict and d.accepted)
    by_row = [p.shape == "reports" and p.cases <= p.rows for p in profiles if p]
    tables = [name for name in ("nowcast", "strata") if name in release.tables]
    counts = (release.table(name)["reported"] for name in tables)
    if by_row and all(by_row) and any(c.is_between(1, _SMALL).any() for c in counts):
        log.warning(
            "%s is published to git or a bucket with counts of 1 to %d from a line list, which may "
            "point to a person. Set min_cell = %d to round them; see docs/small-counts.md. This "
            "warning is given once.",
            job.dataset,
            _SMALL,
            _SMALL + 1,
        )
        write_json(mark, release.version)


def _source(job: Job) -> AbstractContextManager["Source"]:
    from rezago.archive.sources import open_source

    return open_source(job.settings, job.config.path.parent)
