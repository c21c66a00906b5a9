"""Advise on the maximum delay: the share of cases that each choice would keep.

Recent cases with long delays are not in yet, so the delays seen are too short. The reverse-time
hazard allows for that right truncation. Among the cases that are old enough to have had delay d
and were in by then, it is the share that came at d, and

    P(delay <= d) = product over k > d of (1 - hazard[k])
"""

from datetime import timedelta

import numpy as np
import polars as pl

from rezago.config.nowcast import LONGEST_MAX_DELAY
from rezago.estimation.disruptions import Disruptions
from rezago.replay.known import Known
from rezago.replay.units import periods_between
from rezago_models.arrays import Floats, Ints
from rezago_models.periods import Unit

_CHOICES: dict[Unit, tuple[int, ...]] = {
    "day": (3, 7, 14, 21, 30, 45, 60, 90, 120, 180),
    "week": (1, 2, 4, 6, 8, 10, 15, 20, 26, 39, 52),
    "month": (1, 2, 3, 6, 9, 12, 18, 24, 36, 48),
}
# A release warns where more cases than the rest are late.
_ENOUGH = 0.95
_NEARLY_ALL = 0.995
# A hazard from fewer cases is too noisy to multiply every shorter delay's share by.
_FEWEST_FOLLOWED = 30
# A choice is proposed only if cases were followed this many times as long, and few more came.
_FOLLOW_UP = 1.5


def shares_kept(known: Known, disruptions: Disruptions) -> Floats:
    """The share reported by each delay, of the cases that come within the longest one that shows.

    It is empty if no delay can be seen.
    """
    facts, event, report = known.facts, pl.col("event_date"), pl.col("report_date")
    # A running week or month has only a part of its reports.
    tomorrow = min(facts.as_of, facts.heard_until) + timedelta(1)
    end = facts.period.start(tomorrow, facts.week_start) - timedelta(1)
    # The dates before a file that begins in mid-epidemic lack their early reports.
    partial = disruptions.periods.filter("partial", territory=0)["date"].to_list()
    cells = known.cells.filter(report <= end, event <= report, ~event.is_in(partial))
    delay, age, untimed, cases = (
        cells.select(
            delay=periods_between(event, report, facts.unit),
            age=periods_between(event, pl.lit(end), facts.unit),
            # The first snapshot's cases were in by its date, but came at no known delay.
            untimed=report.is_in(facts.snapshots[:1]),
            cases="cases",
        )
        .cast(pl.Int64)
        .to_numpy()
        .T
    )

    def cases_by(delays: Ints, weights: Ints) -> Floats:
        beyond = LONGEST_MAX_DELAY + 1
        return np.asarray(np.bincount(np.minimum(delays, beyond), weights, beyond + 1)[:beyond])

    came = cases_by(delay, cases * (1 - untimed))
    followed = np.cumsum(cases_by(delay + untimed, cases) - cases_by(age + 1, cases))
    seen = np.flatnonzero(followed >= _FEWEST_FOLLOWED).max(initial=0)
    hazard = (came / np.maximum(followed, 1))[1 : seen + 1]
    return np.append(np.cumprod(1 - hazard[::-1])[::-1], 1) if seen else np.zeros(0)


def advice(known: Known, disruptions: Disruptions) -> tuple[int | None, list[str]]:
    """The shortest choice that keeps enough, if the history can show one, and what to say."""
    unit, kept = known.facts.unit, shares_kept(known, disruptions)
    seen = len(kept) - 1
    choices = [choice for choice in _CHOICES[unit] if choice < seen]
    if not choices:
        return None, ["Too few cases have been followed for long enough to choose a maximum delay."]
    enough = (each for each in choices if kept[each] >= _ENOUGH and each * _FOLLOW_UP <= seen)
    proposed = next(enough, None)
    shown = choices[: 1 + np.searchsorted(kept[choices], _NEARLY_ALL)]
    shares = ", ".join(f"{choice}: {kept[choice]:.1%}" for choice in shown)
    return proposed, [
        f"Cases kept by each maximum delay in {unit}s, allowing for those not yet seen: {shares}.",
        f"Delays of over {seen} {unit}s cannot be seen in these data. If there are any, every "
        "share is lower.",
        f"Proposed: --max-delay {proposed}, the shortest of these that keeps {_ENOUGH:.0%}."
        if proposed
        else "None is proposed, since cases may still be coming at the longest delays seen. If the "
        "delay is known from elsewhere, give it with --delay-mean and --delay-sd.",
    ]
