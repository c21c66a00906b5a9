"""Simulated feeds whose age groups, or positive and negative tests, differ in growth and delay."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy.special import expit
from scipy.stats import gamma

START, DAYS, MAX_DELAY = date(2022, 2, 7), 70, 12
LAST = START + timedelta(DAYS - 1)
REGIONS = {"North": 300, "Centre": 40, "South": 6}  # cases a day
# Each group's share of them, its mean delay, and the share of its cases that have no onset.
AGES = {"0-14": (0.1, 2, 0.3), "15-64": (0.7, 3, 0.1), "65+": (0.2, 6, 0.05)}
SETTINGS = {
    "event_date": "onset",
    "report_date": "reported",
    "count": "cases",
    "territory": "region",
    "max_delay": MAX_DELAY,
    "method": "adaptive",
    "workers": 1,
}
# Where reports are held back, they may take longer.
HELD = SETTINGS | {"as_of": LAST, "max_delay": MAX_DELAY + 4}
_DAY = np.arange(DAYS)


def _wave(rng, height):
    return height * np.sin(2 * np.pi * (_DAY / rng.uniform(50, 120) + rng.random()))


def _delayed(cases, mean, rng):
    """By day and delay. Little is reported at weekends."""
    shares = np.diff(gamma.cdf(np.arange(MAX_DELAY + 2), 2, scale=(mean + 0.5) / 2))
    weekday = (START.weekday() + np.add.outer(_DAY, np.arange(MAX_DELAY + 1))) % 7
    shares = shares * np.where(weekday >= 5, 0.4, 1) * rng.gamma(50, size=weekday.shape)
    return rng.multinomial(cases, shares / shares.sum(axis=1, keepdims=True))


def _rows(keys, **counts):
    day, delay = np.nonzero(np.any(list(counts.values()), axis=0))
    onset = np.datetime64(START) + day
    columns = {name: cells[day, delay] for name, cells in counts.items()}
    frame = pl.DataFrame({"onset": onset, "reported": onset + delay, **columns})
    return frame.with_columns(**{name: pl.lit(value, pl.String) for name, value in keys.items()})


def with_totals(truth, *keys):
    """A table by region and date, and the same for all regions together."""
    whole = truth.with_columns(region=pl.lit("total"))
    summed = (
        pl.concat([truth, whole])
        .group_by("region", "onset", *keys)
        .agg(pl.selectors.integer().sum())
    )
    return summed.rename({"region": "territory", "onset": "date"})


def by_age(seed, no_age=0.1, undated=True):
    """The reports up to the last day; and the true cases by territory, date and group."""
    rng, reports, truth = np.random.default_rng(seed), [], []
    national = {age: _wave(rng, 0.6) for age in AGES}
    for region, size in REGIONS.items():
        local, slowness = _wave(rng, 0.4), rng.uniform(0.8, 1.25)
        for age, (share, delay, no_onset) in AGES.items():
            mean = (
                size * share * np.exp(national[age] + local + _wave(rng, 0.2) + rng.normal(0, 0.2))
            )
            cases = rng.poisson(mean)
            cells = _delayed(cases, slowness * delay, rng)
            days = pl.DataFrame({"onset": np.datetime64(START) + _DAY, "truth": cases})
            truth.append(days.with_columns(region=pl.lit(region), group=pl.lit(age)))
            ageless = rng.binomial(cells, no_age)
            for label, part in ((age, cells - ageless), (None, ageless)):
                keys, blank = (
                    {"region": region, "age": label},
                    rng.binomial(part, no_onset * undated),
                )
                reports.append(_rows(keys, cases=part - blank))
                reports.append(_rows(keys, cases=blank).with_columns(onset=pl.lit(None, pl.Date)))
    return pl.concat(reports).filter(pl.col("reported") <= LAST), with_totals(
        pl.concat(truth), "group"
    )


def positivity(seed, results_later=False):
    """Positive `cases` among `tests`, up to the last day; and the true counts.

    Positives are reported sooner than negatives. With `results_later`, each test is counted at
    once as a negative would be, and only turns positive some days after.
    """
    rng, reports, truth = np.random.default_rng(seed), [], []
    national = _wave(rng, 1.2)
    for region, size in REGIONS.items():
        tests = rng.poisson(3 * size * np.exp(_wave(rng, 0.3)))
        cases = rng.binomial(tests, expit(national + _wave(rng, 0.3) - 0.5))
        counted = _delayed(cases, 1.5, rng)
        positive, negative = counted, _delayed(tests - cases, 1.5 if results_later else 5, rng)
        if results_later:
            positive = np.zeros_like(counted)
            for delay, part in enumerate(rng.multinomial(counted, [0.2, 0.3, 0.3, 0.2]).T):
                np.add.at(positive.T, np.minimum(np.arange(MAX_DELAY + 1) + delay, MAX_DELAY), part)
        reports.append(_rows({"region": region}, cases=positive, tests=counted + negative))
        days = pl.DataFrame({"onset": np.datetime64(START) + _DAY, "cases": cases, "tests": tests})
        truth.append(days.with_columns(region=pl.lit(region)))
    truth = with_totals(pl.concat(truth)).with_columns(truth=pl.col("cases") / pl.col("tests"))
    return pl.concat(reports).filter(pl.col("reported") <= LAST), truth


def in_outage(reports):
    """Nothing has come for three days."""
    return reports.filter(pl.col("reported") <= LAST - timedelta(3))


def after_backlog(reports):
    """The reports of four days came on the fifth, which was two days ago."""
    came = LAST - timedelta(2)
    held = pl.col("reported").is_between(came - timedelta(4), came)
    return reports.with_columns(reported=pl.when(held).then(came).otherwise("reported"))


def last_week(table, truth):
    """The rows of the last seven days, with whether each interval `covers` its truth."""
    keys = [name for name in ("territory", "date", "group") if name in truth.columns]
    recent = table.filter(pl.col("date") > LAST - timedelta(7)).join(truth, on=keys)
    return recent.with_columns(
        covers=pl.col("truth").is_between(pl.col("q025") - 1e-9, pl.col("q975") + 1e-9)
    )
