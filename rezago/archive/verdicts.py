"""Judge one delivery: by the feed's plan, by the deliveries before it, and by the suites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rezago.archive.contents import open_delivery, reading_settings
from rezago.archive.deliveries import CheckResult, Delivery, Mode, Verdict, settled_mode
from rezago.archive.expectations import run_suites
from rezago.archive.places import place_rules
from rezago.archive.plan import Plan, unit_shown
from rezago.archive.profile import Profile, profile_of, profile_of_series
from rezago.archive.resends import resent_in
from rezago.archive.rules import Rule, results_of, rules_for
from rezago.archive.store import Archive
from rezago.config import Dataset
from rezago.config.checks import CheckOptions
from rezago.errors import InputError
from rezago.reading.results import Reading, SeriesReading
from rezago.reading.values.dates import OrderError

Content = Reading | SeriesReading

# A file that has this share of an earlier one's cases on their common dates, and so many, is no
# list of stragglers.
_RESTATED_SHARE, _RESTATED_CASES = 0.1, 20
_FEWEST_DATES, _MANY_DATES = 3, 10


def verdict_on(
    archive: Archive, dataset: Dataset, plan: Plan, delivery: Delivery, before: Sequence[Delivery]
) -> tuple[Verdict, Content | None]:
    """The dataset's `accept` has this delivery's name only if it is waived."""
    try:
        content, planned = _read_as_planned(archive, dataset, plan, delivery)
    except InputError as error:
        return Verdict((CheckResult("readable", "block", False, str(error)),), None), None
    delivery = replace(delivery, verdict=Verdict((), profile_of_content(content), planned=planned))
    earlier, limits = [d for d in before if d.accepted], dataset.checks
    has_ids = dataset.kind == "cases" and bool(dataset.case_id)
    mode = "full" if delivery.profile.shape == "snapshots" else dataset.mode
    settled = None if mode else plan.mode or settled_mode([*earlier, delivery])
    if not (mode or settled) and (restated := _restated(delivery, earlier, has_ids)):
        # It is judged as the full file that it seems to be, and settles the mode only if it passes.
        mode, earlier = "full", [restated]
        settled = "full" if restated.delivered_on != delivery.delivered_on else None
    mode, further, repeated = mode or settled or "incremental", list[Rule](), tuple[str, ...]()
    if dataset.kind == "cases" and isinstance(content, Reading):
        further += plan.misfits(content, dataset)
        further += place_rules(delivery, content, earlier, plan.territories, mode, dataset)
        if mode == "incremental":
            resent = resent_in(archive, dataset, delivery, content, before)
            verdict = Verdict((), delivery.profile, planned=planned, replaced=resent.replaced)
            delivery, repeated = replace(delivery, verdict=verdict), resent.repeated
    if has_ids:
        limits = replace(limits, restated="off")  # repeated ids are set aside one by one
    levels = dataset.territory if dataset.kind == "cases" else ()
    shown = unit_shown(content) if isinstance(content, Reading) else None
    monthly = "month" in (vars(dataset).get("unit"), plan.unit, shown)
    checks = (
        *checks_of(delivery, earlier, mode, limits, plan.shape, repeated),
        *results_of(further, delivery, limits),
        *run_suites(delivery, content, levels, limits, monthly=monthly),
    )
    assert delivery.verdict
    settings = reading_settings(dataset)
    return replace(delivery.verdict, checks=checks, mode=settled, settings=settings), content


def checks_of(
    delivery: Delivery,
    earlier: Sequence[Delivery],
    mode: Mode,
    limits: CheckOptions,
    shape: str | None = None,
    repeated: Sequence[str] = (),
) -> list[CheckResult]:
    """Those that need only the profiles, of a file that could be read and of the accepted ones."""
    if mode == "full":
        # A correction is held to the day before, not to the faulty file that it corrects.
        earlier = [d for d in earlier if d.delivered_on < delivery.delivered_on] or earlier
    read = CheckResult("readable", "block", True, f"{delivery.name} has the mapped columns.")
    rules = rules_for(delivery, earlier, mode, limits, shape, repeated)
    return [read, *results_of(rules, delivery, limits)]


def profile_of_content(content: Content) -> Profile:
    return profile_of(content) if isinstance(content, Reading) else profile_of_series(content)


def _read_as_planned(
    archive: Archive, dataset: Dataset, plan: Plan, delivery: Delivery
) -> tuple[Content, dict[str, Any]]:
    """The plan answers what the file itself leaves open. Returns those answers too."""
    planned: dict[str, Any] = {}

    def read() -> Content:
        return open_delivery(archive, dataset, delivery, planned=planned)

    try:
        content = read()
    except OrderError:
        if not plan.date_order:
            raise
        planned["date_order"] = plan.date_order
        content = read()
    if isinstance(content, Reading) and set(plan.totals) - set(content.totals):
        planned["total_label"] = [*plan.totals, *content.totals]
        held = read()
        if isinstance(held, Reading) and held.cells["cases"].sum() < content.cells["cases"].sum():
            return replace(held, totals=content.totals), planned
        del planned["total_label"]
    return content, planned


def _restated(delivery: Delivery, earlier: Sequence[Delivery], has_ids: bool) -> Delivery | None:
    """The earlier file of which this seems to be a later copy, however much of it is missing."""
    others = list(filter(delivery.follows, earlier))
    if not others:
        return None
    largest = max(others, key=lambda d: (d.profile.cases, d.order))
    then, now = largest.profile.by_date, delivery.profile.by_date
    common = then.keys() & now.keys()
    cases, of = (sum(counts[day] for day in common) for counts in (now, then))
    spans = len(common) >= max(_MANY_DATES, len(then) / 2)
    begins = min(then, default=None) in common and largest.profile.agreement(delivery.profile) > 0.5
    # With ids, files may well overlap by some days.
    heavy = cases >= max(_RESTATED_CASES, _RESTATED_SHARE * of) and not has_ids
    return largest if len(common) >= _FEWEST_DATES and (spans or begins or heavy) else None
