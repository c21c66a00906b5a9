"""The effects that add up to a cell's log mean, and their priors, as in stan/adaptive.stan.

Each effect is a Gaussian vector. Its covariance is a sum of parts, whose scales are estimated.
Time is counted in periods, and distance between delays in log(1 + delay).
"""

from collections.abc import Collection, Sequence
from datetime import date

import numpy as np
from scipy import sparse

from rezago_models.arrays import Floats, Ints
from rezago_models.nowcasts.adaptive.breaks import Break
from rezago_models.nowcasts.adaptive.grid import JITTER, Effect, Grid, Part, hats
from rezago_models.nowcasts.adaptive.priors import PRIORS
from rezago_models.triangle import Triangle

_FIRST_SHARE = 0.0001
# In the week in which an abrupt change begins, the cases and their delays are left this loose.
_PART_WEEK_SD = 0.7
# A delay is given for a new outbreak, which may grow much faster than the scales' priors expect,
# before the data can show it. This is the sd of the log of its steady growth over all the rows.
_OUTBREAK_SD = 2


def effects(
    triangle: Triangle, holidays: Collection[date], breaks: Sequence[Break] = (), few: bool = False
) -> dict[int, Effect]:
    """The effects of the model by their places. The first is the curve, one value for each row.

    With `few`, only those that a handful of cases can tell: the curve, the delays, the report
    periods, and what a backlog or a change of the delays did.
    """
    grid = Grid(triangle, holidays, breaks)
    builders = [_curve, _delay, _report_period, _fresh, _cohort, _drift, _slow_drift, _cleared]
    if grid.daily:
        builders += [_report_weekday_delay, _event_weekday_delay]
    free = [_curve, _delay, _report_period]
    if grid.backlog.any():
        free += [_fresh, _cleared]
    if grid.new_delays:
        free.append(_cohort)
    return {place: build(grid) for place, build in enumerate(builders) if build in free or not few}


def shortfalls(triangle: Triangle, breaks: Sequence[Break]) -> Effect | None:
    """For each shortfall, the log of the share of its cells' cases that came."""
    events = [event for event in breaks if event.kind == "shortfall"]
    if not events:
        return None
    courses = np.array([event.course(triangle.periods) for event in events]).T
    by_cell = np.pad(courses, ((0, triangle.max_delay), (0, 0)))[triangle.report_period]
    design = sparse.csr_array(by_cell.reshape(-1, len(events)) * triangle.observed.reshape(-1, 1))
    mean, sd = np.array([(event.mean, event.sd) for event in events]).T
    return Effect(design, [], mean, np.diag(sd**2 + JITTER))


def dispersion(triangle: Triangle) -> list[Part]:
    """The cells' overdispersion by delay, which runs from a short value to a long one.

    The last cases may come in lumps, without the bulk of them being any noisier.
    """
    length = relative_log_delay(triangle)
    return [
        Part("short_dispersion", 0.15, 1 - length),
        Part("long_dispersion", 0.25, length),
        Part("tail_dispersion", 0.015, length**PRIORS.tail_power, rare=True),
    ]


def relative_log_delay(triangle: Triangle) -> Floats:
    """By delay: 0 up to the one at which cases begin to come in, and 1 at the maximum."""
    due = triangle.counts.sum(axis=0).cumsum()
    begins = min(due.searchsorted(_FIRST_SHARE * due[-1]), triangle.max_delay - 1)
    beyond = np.maximum(np.log1p(np.arange(triangle.max_delay + 1)) - np.log1p(begins), 0)
    return np.asarray(beyond / beyond[-1])


def _curve(grid: Grid) -> Effect:
    time, size = grid.events, len(grid.events)
    summed = np.tril(np.ones((size, size)), -1)
    summed -= summed.mean(axis=0)
    parts = [
        Part("walk", grid.pace.step, summed @ summed.T),
        Part("trend", grid.pace.step, summed @ ar1_correlation(time, grid.pace.trend) @ summed.T),
        Part(
            "turn",
            grid.pace.step / 8,
            summed @ ar1_correlation(time, grid.pace.turn) @ summed.T,
            rare=True,
        ),
        Part("event_noise", 0.05, np.eye(size)),
    ]
    if grid.daily:
        parts += [
            Part("event_weekday", 0.15, same_label(grid.weekday[time])),
            Part("event_weekday_drift", 0.05, _changing_weekdays(grid, time)),
            Part("event_holiday", 0.15, _holidays(grid, time)),
            Part("round_day", 0.05, _special_days(grid.round_day)),
        ]
    else:
        angle = 2 * np.pi * np.subtract.outer(time, time) / grid.pace.year
        parts.append(
            Part("season", 0.3, np.cos(angle) + PRIORS.second_harmonic * np.cos(2 * angle))
        )
    mean, fixed = grid.level + grid.log_exposure, np.full((size, size), PRIORS.level_sd**2, float)
    if grid.delay_prior:
        along = (time - time.mean()) / size
        fixed += _OUTBREAK_SD**2 * np.outer(along, along)
    for event in grid.changes:
        course = event.course(size)
        mean += event.mean * course
        fixed += event.sd**2 * np.outer(course, course)
        fixed += _PART_WEEK_SD**2 * np.diag(_part_week(grid, event))
    return grid.effect(np.eye(size), grid.event_of, None, parts, mean=mean, fixed=fixed)


def _delay(grid: Grid) -> Effect:
    """A delay known in advance gives the mean, and its errors take the place of the tilt."""
    size = len(grid.delays)
    length = grid.delays / size
    tilt = length - PRIORS.tilt_pivot
    mean = -3 * length - np.log(np.exp(-3 * length).sum())
    fixed = PRIORS.tilt_sd**2 * np.outer(tilt, tilt)
    if known := grid.delay_prior:
        mean, fixed = known.log_shares(size - 1), known.covariance(size - 1)
    parts = [
        Part("delay", 0.5 if known else 1, ar1_correlation(grid.log_delay, PRIORS.delay_reach)),
        Part("delay_noise", 0.1, np.eye(size)),
    ]
    always = np.zeros_like(grid.event_of)
    return grid.effect(np.ones((1, 1)), always, np.eye(size), parts, mean=mean, fixed=fixed)


def _report_period(grid: Grid) -> Effect:
    time, each = grid.reports, np.eye(len(grid.reports))
    parts = [
        Part("report_noise", 0.15, each, heavy=True),
        Part("report_spell", 0.1, ar1_correlation(time, grid.pace.spell)),
    ]
    if grid.daily:
        parts += [
            Part("report_weekday", 0.5, same_label(grid.weekday)),
            Part("report_weekday_drift", 0.2, _changing_weekdays(grid, time)),
            Part("report_holiday", 0.5, _holidays(grid, time)),
        ]
    future = time > grid.events[-1]
    fixed = PRIORS.backlog_sd**2 * np.diag(grid.backlog) + PRIORS.surprise_sd**2 * np.outer(
        future, future
    )
    return grid.effect(each, grid.report_of, None, parts, fixed=fixed)


def _fresh(grid: Grid) -> Effect:
    """A report period can favour fresh cases or old ones. Only past periods get a value."""
    time = grid.events
    parts = [
        Part("fresh_noise", 0.15, np.eye(len(time)), heavy=True),
        Part("fresh_spell", 0.1, ar1_correlation(time, grid.pace.spell)),
    ]
    if grid.daily:
        parts += [
            Part("fresh_weekday", 0.1, _changing_weekdays(grid, time)),
            Part("fresh_holiday", 0.3, _holidays(grid, time)),
        ]
    past = np.eye(len(grid.reports), len(time))
    dumps = PRIORS.fresh_backlog_sd**2 * np.diag(grid.backlog[time])
    return grid.effect(past, grid.report_of, grid.freshness[:, None], parts, fixed=dumps)


def _cohort(grid: Grid) -> Effect:
    """The cases of one event period can all be early or all be late."""
    each = np.eye(len(grid.events))
    parts = [
        Part("cohort_noise", 0.05, each),
        Part("cohort_spell", 0.05, ar1_correlation(grid.events, grid.pace.cohort)),
    ]
    fixed = np.zeros_like(each)
    for event in grid.new_delays:
        fixed += event.sd**2 * np.outer(*[event.course(len(each))] * 2)
    for event in () if grid.daily else grid.changes:
        # In a steep fall a week's cases lie early in it, and so more of them come in early.
        since = event.course(len(each)) > 0
        fixed += _PART_WEEK_SD**2 * (np.diag(_part_week(grid, event)) + np.outer(since, since))
    return grid.effect(each, grid.event_of, grid.lateness[:, None], parts, fixed=fixed)


def _part_week(grid: Grid, change: Break) -> Floats:
    """A change may begin on any day of the week before the first that it has whole."""
    before = grid.events == len(grid.events) + change.first - 1
    return np.asarray(before & (not grid.daily), dtype=np.float64)


def _drift(grid: Grid) -> Effect:
    """A surface over report periods and delays, held level from two knots after the as-of date."""
    over_time = matern_correlation(grid.time_knots, grid.pace.drift)
    across = ar1_correlation(grid.drift_knots, PRIORS.across_reach)
    between = _product(over_time, _between_delays(grid))
    tilt = np.outer(grid.drift_lateness, grid.drift_lateness)
    parts = [
        Part("drift", 0.25, _product(over_time, across)),
        Part("drift_noise", 0.1, _product(np.eye(len(over_time)), across)),
        Part("drift_between", 0.25, between),
        Part(
            "reform",
            0.015,
            _product(ar1_correlation(grid.time_knots, grid.pace.lasting), tilt),
            rare=True,
        ),
    ]
    return grid.effect(
        grid.time_basis,
        grid.report_of,
        grid.drift_basis,
        parts,
        fixed=PRIORS.least_drift**2 * between,
    )


def _slow_drift(grid: Grid) -> Effect:
    """Delays that lengthen or shorten over months, and go on doing so."""
    pattern = _product(matern_correlation(grid.slow_knots, grid.pace.slow), _between_delays(grid))
    parts = [Part("slow_drift", 0.2, pattern)]
    return grid.effect(grid.slow_basis, grid.event_of, grid.drift_basis, parts)


def _cleared(grid: Grid) -> Effect:
    """After a backlog, the delays may be quite unlike those before."""
    tilt = np.outer(grid.drift_lateness, grid.drift_lateness)
    fixed = PRIORS.cleared_sd**2 * (tilt + ar1_correlation(grid.drift_knots, PRIORS.across_reach))
    return grid.effect(grid.cleared[:, None], grid.report_of, grid.drift_basis, [], fixed=fixed)


def _between_delays(grid: Grid) -> Floats:
    """The covariance of changes that move cases between delays, and leave their number alone."""
    centred = np.eye(len(grid.drift_knots)) - grid.shares @ grid.drift_basis
    return np.asarray(centred @ ar1_correlation(grid.drift_knots, PRIORS.across_reach) @ centred.T)


def _report_weekday_delay(grid: Grid) -> Effect:
    part = _bend("report_weekday_delay", 0.2, grid.fine_knots, PRIORS.fine_reach)
    over_delays = hats(grid.log_delay, grid.fine_knots)
    return grid.effect(np.eye(7)[grid.weekday], grid.report_of, over_delays, [part])


def _event_weekday_delay(grid: Grid) -> Effect:
    part = _bend("event_weekday_delay", 0.1, grid.coarse_knots, PRIORS.coarse_reach)
    over_delays = hats(grid.log_delay, grid.coarse_knots)
    return grid.effect(np.eye(7)[grid.weekday], grid.event_of, over_delays, [part])


def _bend(name: str, scale: float, knots: Floats, reach: float) -> Part:
    """Each weekday bends the delay distribution its own way."""
    return Part(name, scale, _product(np.eye(7), ar1_correlation(knots, reach)))


def ar1_correlation(places: Floats | Ints, reach: float) -> Floats:
    """The correlations of a first-order autoregression."""
    return np.asarray(np.exp(-np.abs(np.subtract.outer(places, places)) / reach))


def matern_correlation(places: Ints, reach: float) -> Floats:
    """Matérn 3/2 correlations: a path that tends to keep its direction."""
    apart = np.abs(np.subtract.outer(places, places)) / reach
    return np.asarray((1 + apart) * np.exp(-apart))


def _product(over_time: Floats, over_delays: Floats) -> Floats:
    return np.asarray(np.kron(over_time, over_delays), dtype=float)


def same_label(labels: Ints) -> Floats:
    return np.asarray(np.equal.outer(labels, labels), dtype=float)


def _changing_weekdays(grid: Grid, time: Ints) -> Floats:
    return same_label(grid.weekday[time]) * ar1_correlation(time, PRIORS.weekday_reach)


def _holidays(grid: Grid, time: Ints) -> Floats:
    """The day after a holiday catches up or, where reports take a day, is the quiet one."""
    holiday = grid.holiday[time]
    return _special_days(holiday) + _special_days(np.pad(holiday, (1, 0))[:-1])


def _special_days(weight: Floats) -> Floats:
    """Special days share one effect, and each has a smaller one of its own."""
    return np.outer(weight, weight) + PRIORS.own_variance * np.diag(weight**2)
