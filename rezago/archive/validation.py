"""Give every archived delivery a verdict, and quarantine those that are blocked."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from rezago.archive.contents import open_delivery, reading_fingerprint
from rezago.archive.deliveries import CheckResult, Delivery, Mode, Verdict, arrived_by, seen_mode
from rezago.archive.expectations import run_checks
from rezago.archive.profile import Profile, profile_of, profile_of_series
from rezago.archive.store import Archive
from rezago.config import Dataset
from rezago.config.checks import CheckOptions
from rezago.errors import BlockedError, InputError
from rezago.files import fingerprint
from rezago.reading.results import Reading


def validate_archive(archive: Archive, dataset: Dataset) -> list[Delivery]:
    """Validate what is new, and what a change of settings may judge otherwise. Returns all."""
    reading = reading_fingerprint(dataset)
    with archive.locked():
        judged: list[Delivery] = []
        for delivery in sorted(archive.deliveries(), key=lambda delivery: delivery.order):
            limits = dataset.checks
            accept = tuple(name for name in limits.accept if name == delivery.name)
            rules = fingerprint([replace(limits, accept=accept).chosen(), dataset.mode])
            old = delivery.verdict
            if old is None or old.reading != reading or (old.blocked and old.rules != rules):
                verdict = _verdict(archive, dataset, delivery, judged)
                delivery = replace(delivery, verdict=replace(verdict, reading=reading, rules=rules))
                archive.record(delivery)
            judged.append(delivery)
        return judged


def refuse_if_blocked(archive: Archive, deliveries: Sequence[Delivery], as_of: date) -> None:
    """Stop the day's run if its own file was blocked and has not been put right."""
    arrived = arrived_by(deliveries, as_of)
    newest = [d for d in arrived if d.delivered_on == arrived[-1].delivered_on]
    for delivery in newest:
        superseded = any(d.accepted and d.sequence > delivery.sequence for d in newest)
        if delivery.verdict and delivery.verdict.blocked and not superseded:
            raise BlockedError(
                f"{delivery.verdict.reason} The file is quarantined in {archive.quarantine}, and "
                "the last good release stays the latest."
            )


def judge(
    delivery: Delivery,
    profile: Profile,
    before: Sequence[Delivery],
    mode: Mode | None,
    limits: CheckOptions,
) -> Verdict:
    """The verdict on a file that could be read, given the deliveries before it."""
    delivery = replace(delivery, verdict=Verdict((), profile))
    earlier = [d for d in before if d.accepted]
    if profile.shape == "snapshots":
        mode = "full"
    mode = mode or seen_mode([*earlier, delivery])
    if mode == "full":
        # A correction is held to the day before, not to the faulty file that it corrects.
        earlier = [d for d in earlier if d.delivered_on < delivery.delivered_on] or earlier
    read = CheckResult("readable", "block", True, f"{delivery.name} has the mapped columns.")
    return Verdict((read, *run_checks(delivery, earlier, mode, limits)), profile)


def _verdict(
    archive: Archive, dataset: Dataset, delivery: Delivery, before: Sequence[Delivery]
) -> Verdict:
    try:
        content = open_delivery(archive, dataset, delivery)
    except InputError as error:
        return Verdict((CheckResult("readable", "block", False, str(error)),), None)
    profile = profile_of(content) if isinstance(content, Reading) else profile_of_series(content)
    limits = dataset.checks
    if dataset.kind == "cases" and dataset.case_id:
        limits = replace(limits, restated="off")  # repeated ids are set aside one by one
    return judge(delivery, profile, before, dataset.mode, limits)
