"""A delivery is one file as it arrived on one day. Which of them were in force on a given day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import groupby, pairwise
from typing import Any, Literal

from rezago.archive.profile import Profile
from rezago.messages import Identity, Message

Mode = Literal["full", "incremental"]

_MOST = 0.9


@dataclass(frozen=True)
class CheckResult:
    """`identity` is that of a failure's `detail`, by which a report translates it."""

    check: str
    severity: str
    passed: bool
    detail: str
    identity: Identity | None = None


@dataclass(frozen=True)
class Verdict:
    """The outcome of validation.

    Attributes:
        reading, rules, reader: name the settings and the code under which it was reached.
        settings: those that the file is read with: the dataset's, or former ones if it needs them.
        mode: the feed's, if this file settled it or it was settled before.
        planned: further settings, which the plan gave where the file left them open.
        replaced: the deliveries whose place it takes; if None, those of its name and day.
    """

    checks: tuple[CheckResult, ...]
    profile: Profile | None
    reading: str = ""
    rules: str = ""
    reader: str = ""
    settings: dict[str, Any] | None = None
    mode: Mode | None = None
    planned: dict[str, Any] | None = None
    replaced: tuple[int, ...] | None = None

    @property
    def blocked(self) -> bool:
        return self.reason is not None

    @property
    def reason(self) -> str | None:
        failed = [c.detail for c in self.checks if c.severity == "block" and not c.passed]
        return " ".join(failed) or None


@dataclass(frozen=True)
class Delivery:
    """
    Attributes:
        sequence: its place in the order of arrival, from 1.
        name: the file's name at the source.
        sha256: the hash of its content.
        delivered_on: the date in its name, or else the as-of date of the run that first saw it.
        dated: whether that date came from the source.
        received_at: when it was archived.
        verdict: None until it has been validated.
    """

    sequence: int
    name: str
    sha256: str
    delivered_on: date
    dated: bool
    received_at: datetime
    verdict: Verdict | None = None

    @property
    def order(self) -> tuple[date, int]:
        return self.delivered_on, self.sequence

    @property
    def accepted(self) -> bool:
        return self.verdict is not None and not self.verdict.blocked

    @property
    def blocked(self) -> bool:
        return self.verdict is not None and self.verdict.blocked

    @property
    def profile(self) -> Profile:
        if self.verdict is None or self.verdict.profile is None:
            raise ValueError(f"{self.name} has not been read")
        return self.verdict.profile

    @property
    def speaks_until(self) -> date:
        """The last day that it tells of: its own, or a later one if its reports go on."""
        last = self.profile.last_date or self.delivered_on
        if last > self.delivered_on and self.profile.shape == "reports":
            last = self.profile.reports_until(self.delivered_on)
        return max(self.delivered_on, min(last, self.received_at.date() + timedelta(days=1)))

    def follows(self, other: "Delivery") -> bool:
        """Of an earlier one: files of one day under other names may be parts of one whole."""
        return other.delivered_on < self.delivered_on or other.name == self.name

    def replaces(self, other: "Delivery") -> bool:
        """Whether this is a corrected copy of the other."""
        if self.verdict and self.verdict.replaced is not None:
            return other.sequence in self.verdict.replaced
        same_file = (self.name, self.delivered_on) == (other.name, other.delivered_on)
        return same_file and self.sequence > other.sequence


def arrived_by(deliveries: Sequence[Delivery], as_of: date) -> list[Delivery]:
    """Those delivered up to a day, oldest first.

    Before the first delivery, a file without a date of its own stands in, to be cut by report
    date: that is how the past of a single static file is replayed.
    """
    ordered = sorted(deliveries, key=lambda delivery: delivery.order)
    if ordered and not ordered[0].dated:
        as_of = max(as_of, ordered[0].delivered_on)
    return [delivery for delivery in ordered if delivery.delivered_on <= as_of]


def as_received(deliveries: Sequence[Delivery], as_of: date) -> list[Delivery]:
    """Without the corrected copies that came too late for a day's own run.

    Where the past was collected long after, the day's newest file marks the time of that run.
    """
    first: dict[tuple[str, date], Delivery] = {}
    for delivery in arrived_by(deliveries, as_of):
        first.setdefault((delivery.name, delivery.delivered_on), delivery)
    newest = max((delivery.order for delivery in first.values()), default=(as_of, 0))
    return [
        delivery
        for delivery in deliveries
        if first.get((delivery.name, delivery.delivered_on), delivery) is delivery
        or delivery.sequence < newest[1]
        or delivery.received_at.date() <= as_of
    ]


def in_force(deliveries: Sequence[Delivery], as_of: date, mode: Mode | None) -> list[Delivery]:
    """The accepted deliveries that together say what was known on a day, oldest first."""
    current = _current(arrived_by(deliveries, as_of))
    if not current or current[-1].profile.shape == "snapshots":
        return current
    if (mode or seen_mode(current)) == "full":
        return current[-1:]
    first_with = {delivery.sha256: delivery for delivery in reversed(current)}
    return [delivery for delivery in current if first_with[delivery.sha256] is delivery]


def left_out(deliveries: Sequence[Delivery], as_of: date, mode: Mode | None) -> list[str]:
    """A warning for each file whose cases a day may lack, since nothing has taken its place."""
    arrived, used = arrived_by(deliveries, as_of), in_force(deliveries, as_of, mode)
    newest = used[-1]
    if newest.profile.shape == "reports" and (mode or seen_mode(_current(arrived))) != "full":
        return [
            Message("quarantined", file=blocked.name)
            for blocked in arrived
            if not blocked.accepted and not any(d.replaces(blocked) for d in arrived)
        ]
    return [
        Message("superseded", file=newest.name, other=other.name)
        for other in _current(arrived)
        if other.delivered_on == newest.delivered_on
        and other.sha256 != newest.sha256
        and other.profile.last_date == newest.profile.last_date
    ]


def _current(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """The accepted ones that no other has replaced, oldest first."""
    accepted = sorted((d for d in deliveries if d.accepted), key=lambda delivery: delivery.order)
    days = (list(day) for _, day in groupby(accepted, lambda delivery: delivery.delivered_on))
    return [d for day in days for d in day if not any(other.replaces(d) for other in day)]


def inputs_of(deliveries: Sequence[Delivery]) -> list[dict[str, str]]:
    """Deliveries as a release records them."""
    return [
        {"name": d.name, "sha256": d.sha256, "delivered_on": d.delivered_on.isoformat()}
        for d in deliveries
    ]


def seen_mode(deliveries: Sequence[Delivery]) -> Mode:
    """Until it is settled, files that do not repeat each other add up."""
    return settled_mode(deliveries) or "incremental"


def settled_mode(deliveries: Sequence[Delivery]) -> Mode | None:
    """The first two files that tell settle it for good, so that no odd one can change it."""
    arrived = sorted(deliveries, key=lambda delivery: delivery.sequence)
    if recorded := next((d.verdict.mode for d in arrived if d.verdict and d.verdict.mode), None):
        return recorded
    for pair in pairwise(arrived):
        earlier, later = sorted(pair, key=lambda delivery: delivery.order)
        if _restates(earlier, later):
            return "full"
        if _adds_to(earlier.profile, later.profile) and earlier.delivered_on < later.delivered_on:
            return "incremental"
    return None


def repeats(one: Profile, other: Profile) -> bool:
    """Whether two deliveries hold the same cases, rather than two parts of the same days."""
    return one.overlap(other) >= _MOST and one.agreement(other) >= 0.8


def are_extracts(earlier: Profile, later: Profile) -> bool:
    """Whether two files, each of one report date, hold the same cases by event date."""
    if len(earlier.by_date) != 1 or len(later.by_date) != 1 or earlier.shape != "reports":
        return False
    then, now = (
        replace(p, by_date=p.by_event, cases=p.cases - p.undated) for p in (earlier, later)
    )
    # Two days' reports never agree so well, since each has the onsets of its own last days.
    dates = len(then.by_date.keys() & now.by_date.keys())
    return dates >= 10 and then.overlap(now) >= 0.97 and then.agreement(now) >= 0.5


def _restates(earlier: Delivery, later: Delivery) -> bool:
    before, after = earlier.profile, later.profile
    days = len(before.by_date.keys() & after.by_date.keys())
    if earlier.delivered_on == later.delivered_on:
        return days >= 5 and repeats(before, after)
    if days >= 3:
        # A few stragglers repeat dates too, but not their cases.
        return min(before.overlap(after), after.restated_share(before)) >= _MOST
    return repeats(before, after) and after.last_date != before.last_date


def _adds_to(before: Profile, after: Profile) -> bool:
    """Whether a file goes on from another, with few of its cases."""
    newer = (after.last_date or date.min) > (before.last_date or date.max)
    return newer and before.overlap(after) < 0.5
