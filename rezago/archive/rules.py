"""What is asked of a delivery: each check as a measure, its bounds and a sentence."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from rezago.archive.deliveries import CheckResult, Delivery, Mode, are_extracts, repeats
from rezago.archive.profile import Profile
from rezago.config.checks import CheckOptions
from rezago.messages import Message

_USUAL_DELIVERIES = 7
_SMALLEST_JUMP = 50
_FEWEST_VANISHED, _MOST_GONE = 15, 0.8


@dataclass(frozen=True)
class Rule:
    check: str
    value: float
    found: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def holds(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)


def results_of(
    rules: Iterable[Rule], delivery: Delivery, limits: CheckOptions
) -> list[CheckResult]:
    """The result of each that is not switched off."""
    return [
        check_result(delivery, limits, rule.check, severity, rule.holds, rule.found)
        for rule in rules
        if (severity := getattr(limits, rule.check)) != "off"
    ]


def check_result(
    delivery: Delivery, limits: CheckOptions, check: str, severity: str, passed: bool, found: str
) -> CheckResult:
    severity = "warn" if delivery.name in limits.accept else severity
    if passed:
        return CheckResult(check, severity, passed, f"{delivery.name} passes `{check}`: {found}.")
    detail = Message("check_fails", file=delivery.name, check=check, found=found)
    return CheckResult(check, severity, passed, detail, detail.identity)


def rules_for(
    delivery: Delivery,
    earlier: Sequence[Delivery],
    mode: Mode,
    limits: CheckOptions,
    shape: str | None,
    repeated: Sequence[str],
) -> Iterator[Rule]:
    """The rules that apply, given the accepted deliveries before this one, oldest first.

    `shape` is the plan's, and `repeated` names files whose cases this one is known to have.
    """
    now = delivery.profile
    yield Rule("row_count", now.rows, Message("rows", n=now.rows), at_least=limits.min_rows)
    if now.last_date:
        # A file with no date of its own may be replayed as of any day before it was received.
        came = delivery.delivered_on
        came = came if delivery.dated else max(came, delivery.received_at.date())
        ahead = (now.last_date - came).days
        found = Message("date_range", last=now.last_date, came=came)
        yield Rule("date_range", ahead, found, at_most=0)
    if now.shape != "series":
        share = now.undated / max(now.cases, 1)
        found = Message("missing_dates", share=round(share, 3))
        yield Rule("missing_dates", share, found, at_most=limits.max_missing_share)
        share = now.set_aside / max(now.cases + now.set_aside, 1)
        found = Message("set_aside", share=round(share, 3))
        yield Rule("set_aside", share, found, at_most=limits.max_set_aside_share)
    if earlier:
        shape = shape or earlier[-1].profile.shape
        found = Message("other_shape", own=Message(now.shape), usual=Message(shape))
        yield Rule("schema", now.shape == shape, found, at_least=1)
        yield from _changes(delivery, earlier, mode, limits, repeated)


def _changes(
    delivery: Delivery,
    earlier: Sequence[Delivery],
    mode: Mode,
    limits: CheckOptions,
    repeated: Sequence[str],
) -> Iterator[Rule]:
    now, previous = delivery.profile, earlier[-1]
    before = previous.profile
    if now.last_date and before.last_date and delivery.delivered_on > previous.delivered_on:
        newer = (now.last_date - before.last_date).days
        unchanged = delivery.sha256 == previous.sha256 or _added(before, now, mode) == 0
        found = Message("stale", last=now.last_date, file=previous.name, before=before.last_date)
        if unchanged:
            found = Message("clauses", clauses=[found, Message("none_added")])
        yield Rule("stale", -1 if unchanged else newer, found, at_least=1)
    if mode == "full":
        change = now.added_since(before)
        found = Message("shrunk", change=change, before=before.cases, file=previous.name)
        yield Rule("shrunk", -change / max(before.cases, 1), found, at_most=limits.max_shrink_share)
        # A loss that shows in the total is for `shrunk` to judge.
        if now.by_event and -change <= CheckOptions().max_shrink_share * before.cases:
            yield _vanished(now, previous)
    elif now.shape == "reports":
        others = [d for d in earlier if d.sha256 != delivery.sha256 and not delivery.replaces(d)]
        large = (d for d in others if min(now.cases, d.profile.cases) >= _SMALLEST_JUMP)
        repeated = [*repeated, *(d.name for d in large if repeats(d.profile, now))]
        found = Message("restated", file=repeated[0] if repeated else "no earlier delivery")
        if extracts := previous in others and are_extracts(before, now):
            found = Message("extracts", file=previous.name)
        yield Rule("restated", len(repeated) + extracts, found, at_most=0)
    if now.shape != "series":
        yield from _jump([*earlier[-_USUAL_DELIVERIES - 1 :], delivery], mode, limits)


def _vanished(now: Profile, previous: Delivery) -> Rule:
    """Dates before the file's first have left its window, and are not missed."""
    first, then = min(now.by_event), previous.profile.by_event
    gone = [
        day
        for day, cases in then.items()
        if day > first
        and cases >= _FEWEST_VANISHED
        and now.by_event.get(day, 0) <= (1 - _MOST_GONE) * cases
    ]
    # Cases that only lost their dates are still there, for `missing_dates` to judge.
    if now.undated - previous.profile.undated >= _MOST_GONE * sum(then[day] for day in gone):
        gone = []
    found = f"no event date has lost most of its cases since {previous.name}"
    if gone:
        day, left = gone[-1], now.by_event.get(gone[-1], 0)
        found = Message("vanished", date=day, n=left, before=then[day], file=previous.name)
    if len(gone) > 1:
        found = Message("vanished_too", last=found, n=len(gone) - 1)
    return Rule("vanished", len(gone), found, at_most=0)


def _jump(deliveries: list[Delivery], mode: Mode, limits: CheckOptions) -> Iterator[Rule]:
    *usual, rate = [
        _added(a.profile, b.profile, mode) / max((b.delivered_on - a.delivered_on).days, 1)
        for a, b in pairwise(deliveries)
    ]
    if usual:
        expected = max(median(usual), usual[-1])
        found = Message("jump", n=round(rate), usual=round(expected))
    else:
        # With one delivery to go by, the usual is the pace of its own last dates.
        before = deliveries[0].profile
        expected = max(list(before.by_date.values())[-_USUAL_DELIVERIES:], default=0)
        found = Message("first_jump", n=round(rate), usual=expected)
    ratio = rate / max(expected, _SMALLEST_JUMP / limits.max_jump_ratio)
    yield Rule("jump", ratio, found, at_most=limits.max_jump_ratio)


def _added(before: Profile, now: Profile, mode: Mode) -> int:
    return now.added_since(before) if mode == "full" else now.cases
