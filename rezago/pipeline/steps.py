"""The steps from known cases to a release, whoever starts them.

Each reads and writes a run's work folder, and is skipped once it has been done.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from rezago.archive.deliveries import Delivery
from rezago.messages import identities
from rezago.pipeline.cases import CaseSteps
from rezago.pipeline.drafts import draft_of
from rezago.pipeline.hospital import HospitalSteps
from rezago.pipeline.identity import Run
from rezago.pipeline.workers import step, timed
from rezago.release import Release, write_release
from rezago.release.schema import ON_REQUEST, TABLES_OF_KIND
from rezago.release.tables.validation import failures, validation_table
from rezago.replay.history import History


def steps_of(run: Run) -> CaseSteps | HospitalSteps:
    if run.dataset.kind == "cases":
        return CaseSteps(run, run.dataset)
    return HospitalSteps(run, run.dataset)


def begin(
    run: Run, history: History, provenance: dict[str, Any], checked: Sequence[Delivery]
) -> None:
    """Replay the day into the work folder, after which no step needs the warehouse."""
    if run.published() or run.work.is_done("replay"):
        return
    found = steps_of(run).replay(history)
    run.work.put_frame("tables/validation", validation_table(checked, run.as_of))
    messages = identities([*found["notes"], *failures(checked, run.as_of)])
    run.work.put("provenance", provenance | found | {"messages": messages})
    run.work.mark_done("replay")


def release(run: Run) -> Release:
    if published := run.published():
        return published
    asked = (own for key, own in ON_REQUEST.items() if getattr(run.dataset, key, None))
    names = [*TABLES_OF_KIND[run.dataset.kind], *chain.from_iterable(asked)]
    tables = {name: run.work.path(f"tables/{name}.parquet") for name in names}
    provenance, warnings = run.work.get("provenance", dict), run.work.warnings()
    provenance["messages"] |= identities(warnings)
    provenance["warnings"] = warnings
    return write_release(run.folder, draft_of(run.dataset, run.as_of, run.key, tables, provenance))


def finish(run: Run, workers: int | None) -> Release:
    """Every step after `begin`, in this process and its workers."""
    if not run.published():
        steps = steps_of(run)
        with step("Imputing"):
            steps.impute()
        with step("Building triangles"):
            batches = steps.triangulate()
        with timed("Fitting"):
            steps.fit(batches, workers)
        with timed("Deriving"):
            steps.derive(workers)
    with step("Publishing"):
        return release(run)
