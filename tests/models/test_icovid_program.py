"""The Stan program is the model as written, whatever its change of variables."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import stanli
from scipy import stats

from rezago_models.engines.programs import program_path
from rezago_models.nowcasts.icovid import icovid_posterior
from rezago_models.nowcasts.icovid.approximation import approximate
from rezago_models.nowcasts.icovid.cells import cells_of
from rezago_models.nowcasts.icovid.coordinates import stan_data
from rezago_models.triangle import Triangle

FRIDAY = date(2021, 1, 8)


def plain_log_density(triangle, sigma, phi, alpha, theta):
    """Cell by cell from the equations, with weeks taken from the calendar."""
    phi1, phi2 = phi
    first = sigma**2 * (1 - phi2) / ((1 + phi2) * ((1 - phi2) ** 2 - phi1**2))
    total = -np.log(2 * (1 - phi2))
    total += stats.norm.logpdf(alpha[0], 0, np.sqrt(first))
    total += stats.norm.logpdf(alpha[1], phi1 / (1 - phi2) * alpha[0], sigma / np.sqrt(1 - phi2**2))
    total += stats.norm.logpdf(alpha[2:], phi1 * alpha[1:-1] + phi2 * alpha[:-2], sigma).sum()
    for week, shape in zip(theta, [np.ones(theta.shape[1]), *(5 * theta[:-1])], strict=True):
        total += stats.dirichlet.logpdf(week, shape)
    for i, j in np.argwhere(triangle.observed):
        week = sum((FRIDAY + timedelta(day + 1)).weekday() == 6 for day in range(i + j))
        total += stats.poisson.logpmf(triangle.counts[i, j], np.exp(alpha[i]) * theta[week, j])
    return total


def test_the_density_is_that_of_the_equations_times_the_jacobian():
    rng = np.random.default_rng(1)
    counts = rng.poisson([40, 0, 25, 20, 10], size=(12, 5))
    counts[3:, 3] = 0
    counts[np.add.outer(range(12), range(5)) >= 11] = 0
    triangle = Triangle(counts, FRIDAY, closed=np.arange(12) == 11)
    cells = cells_of(triangle)
    data = stan_data(cells, *approximate(cells))
    # Any constants must do. These make every step of the change of variables count.
    data["weak"] = np.tile([0.0, 0, 1, 1, 1], 3)
    data["weak_weight"] = data["weak"] / 3
    data["level_weight"] = np.tile([0.6, 0.4, 0, 0, 0], 3)
    data["contraction"], data["weak_share"] = [0.7, 0.5, 0.3], [2.0, 1.0, 3.0]
    model = stanli.Model(stan_file=program_path("icovid"), data=data)
    assert (~cells.live).sum() == 4

    def discrepancy(z):
        step = 1e-6 * np.eye(z.size)
        points = np.vstack([z, z + step, z - step])
        fit = model.sample(
            chains=len(points), inits=points, warmup=0, samples=1, adapt_engaged=False,
            step_size=1e-14, max_depth=1, refresh=0, parallel_chains=1,
        )  # fmt: skip
        theta = fit["theta"].reshape(-1, 3, 5)[..., np.argsort(cells.delays)]
        weights = data["level_weight"] * np.exp(data["cell_scale"] * fit["z_theta"])
        levels = np.log(weights.reshape(-1, 3, 5).sum(axis=-1))
        free = theta[..., 1:].reshape(len(points), -1)
        values = np.column_stack([fit["sigma"], fit["phi"], fit["alpha"], free, levels])
        jacobian = (values[1 : z.size + 1] - values[z.size + 1 :]) / 2e-6
        expected = (
            plain_log_density(triangle, fit["sigma"][0], fit["phi"][0], fit["alpha"][0], theta[0])
            + stats.norm.logpdf(levels[0], 0, data["level_sd"]).sum()
            + np.linalg.slogdet(jacobian).logabsdet
        )
        return model.log_prob_grad(z)[0] - expected

    points = rng.normal(0, 0.7, (4, model.n_unconstrained))
    points[:, -15:] += 2.5 * ~cells.live.ravel()  # clear of the floor, where derivatives vanish
    assert np.ptp([discrepancy(z) for z in points]) < 1e-4


def test_the_posterior_agrees_with_jags_on_mpox(shared):
    start, as_of = date(2022, 7, 8), date(2022, 8, 27)
    cases = pl.read_csv(shared / "data/mpox/nyc.csv", try_parse_dates=True)
    cells = (
        cases.filter(pl.col("dx_report_date") <= as_of)
        .select(
            period=(pl.col("dx_date") - start).dt.total_days(),
            delay=(pl.col("dx_report_date") - pl.col("dx_date")).dt.total_days(),
        )
        .filter(pl.col("delay").is_between(0, 14))
    )
    counts = np.zeros(((as_of - start).days + 1, 15), dtype=np.int64)
    np.add.at(counts, tuple(cells.to_numpy().T), 1)

    posterior = icovid_posterior(Triangle(counts, start), draws=2000)

    assert posterior.convergence.converged
    reference = pl.read_csv(shared / "reference/icovid-mpox.csv", try_parse_dates=True)
    rows = reference.filter(~pl.col("parameter").str.starts_with("phi"))
    assert rows.height == 18
    for name, day, mean, sd in rows.select("parameter", "date", "mean", "sd").rows():
        draws = posterior.sigma if name == "sigma" else posterior.alpha[posterior.dates.index(day)]
        assert draws.mean() == pytest.approx(mean, abs=0.15 * sd), name
        assert draws.std() == pytest.approx(sd, rel=0.15), name
