from datetime import date

import numpy as np
import pytest

from rezago_models.groups.flows import flows_of
from rezago_models.groups.splitting import Split, split
from rezago_models.triangle import Triangle

DAYS, WIDTH = 50, 9
OBSERVED = np.add.outer(np.arange(DAYS), np.arange(WIDTH)) < DAYS
DELAYS = [0.35, 0.35, 0.2, 0.1, 0, 0, 0, 0, 0]


def arriving(rng, *means):
    """By group, day and delay."""
    return rng.multinomial(rng.poisson(np.array(means)[:, None], (len(means), DAYS)), DELAYS)


def later(cells, chances, rng):
    parts = np.moveaxis(rng.multinomial(cells, chances), -1, 0)
    return sum(np.roll(part, days, axis=-1) for days, part in enumerate(parts))


def with_results_pending(rng):
    """Negative, positive and pending tests. A positive result takes longer."""
    negative, positive = arriving(rng, 400, 100)
    results = [later(negative, [0.3, 0.5, 0.2], rng), later(positive, [0, 0.2, 0.4, 0.4], rng)]
    return np.array([*results, negative + positive - sum(results)])


def with_duplicates_withdrawn(rng):
    cases = arriving(rng, 400, 100)
    duplicates = rng.poisson(0.05 * cases)
    return cases + duplicates - later(duplicates, [0, 0.2, 0.4, 0.4], rng)


def recoded_on_one_day(rng):
    cases = arriving(rng, 400, 100)
    on_the_day = np.add.outer(np.arange(DAYS), np.arange(WIDTH)) == 40
    moved = rng.binomial(cases[0].cumsum(axis=1) * on_the_day, 0.3)
    return cases + np.array([-moved, moved])


def frame_of(changes):
    return Triangle(changes.sum(axis=0).clip(0), date(2024, 1, 1))


@pytest.mark.parametrize(
    ("feed", "waiting"),
    [(with_results_pending, 2), (with_duplicates_withdrawn, None), (recoded_on_one_day, None)],
)
def test_a_waiting_group_is_one_that_passes_cases_on_by_habit(feed, waiting):
    changes = feed(np.random.default_rng(1)) * OBSERVED
    assert flows_of(changes, frame_of(changes)).waiting == waiting


def test_the_cases_of_a_waiting_group_end_in_their_own():
    final = with_results_pending(np.random.default_rng(2))
    changes = final * OBSERVED
    truth, known = (each.sum(axis=-1).T[-WIDTH:, None].repeat(200, 1) for each in (final, changes))
    frame = frame_of(changes)
    cases, _ = split(
        Split(frame, changes, (), flows_of(changes, frame), known, truth.sum(-1), {}, 1)
    )
    assert (cases.sum(axis=-1) == truth.sum(axis=-1)).all()
    assert known[-3:, 0, 2].min() > 50
    assert np.median(cases[..., 2], axis=1).max() <= 1
    positive = cases[-4:, :, 1].sum(axis=0)
    assert np.median(positive) == pytest.approx(truth[-4:, 0, 1].sum(), rel=0.1)
