"""What the fitted model keeps: its accounts of the reports."""

from datetime import date

import numpy as np
import pytest

from rezago_models.nowcasts.adaptive import posterior
from rezago_models.nowcasts.adaptive.reports import Reports
from rezago_models.triangle import Triangle

DAYS, DELAYS = 70, np.array([0.1, 0.25, 0.25, 0.15, 0.1, 0.06, 0.05, 0.04])
AGO = np.arange(DAYS)[::-1]


def fitted(expected, silent_days=0):
    counts = np.random.default_rng(1).poisson(expected[:, None] * DELAYS)
    counts *= np.indices(counts.shape).sum(axis=0) < DAYS - silent_days
    return posterior.fit([Triangle(counts, date(2021, 3, 1))])


@pytest.mark.ci
def test_the_same_lack_of_fresh_cases_is_an_outage_or_an_end_by_the_older_ones():
    outage, ended = fitted(np.full(DAYS, 200), silent_days=5), fitted(200 * (AGO >= 5))
    [found] = outage.findings
    assert (found.is_outage, found.event.first, found.event.last) == (True, -5, -1)
    assert ended.findings == []
    missing = [np.median(p.unreported(200, np.random.default_rng(1))[-1]) for p in (outage, ended)]
    assert missing == pytest.approx([200, 0], rel=0.2, abs=2)


def test_long_delays_are_pooled_without_losing_a_case():
    counts = np.random.default_rng(1).poisson(0.2, (400, 361))
    counts *= np.indices(counts.shape).sum(axis=0) < len(counts)
    reports = Reports.of(Triangle(counts, date(2021, 3, 1)))
    assert reports.cases.sum() == counts.sum()
    assert len(reports.cases) < 80 * len(counts)
