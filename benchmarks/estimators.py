"""CPU time of the classical estimators, and coverage of the correctors.

Run `python benchmarks/estimators.py`. The hospital model is timed on the Basque data, where
REZAGO_SHARED (default ../shared) holds them.
"""

import os
import platform
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rezago.config.hospital import HospitalOptions
from rezago.reading.readers.hospital import read_hospital
from rezago_models.estimate import OK, Estimate
from rezago_models.hospital import infected
from rezago_models.imputation import impute
from rezago_models.nowcasts.donker import donker
from rezago_models.nowcasts.yan_chowell import yan_chowell
from rezago_models.rt import RtEstimator
from rezago_models.simulation import simulate
from rezago_models.triangle import Triangle

SHARED = Path(os.environ.get("REZAGO_SHARED", Path(__file__).parents[2] / "shared"))

# What is timed, the call, how many times it is made, and the target in seconds.
Case = tuple[str, Callable[[], object], int, float | None]


def correctors() -> Iterator[Case]:
    def both(triangle: Triangle) -> object:
        return yan_chowell([triangle] * 5), donker([triangle] * 5)

    for label, population in (("3", 3e4), ("2,000", 2e7)):
        triangle = simulate([population], days=366).triangle()
        yield f"Both correctors, {label} cases a day", partial(both, triangle), 21, 0.05
    lumpy = replace(triangle, backlog=np.arange(366) % 30 == 0)
    yield "Both correctors, with a backlog each month", partial(both, lumpy), 21, 0.05


def reproduction_number() -> Iterator[Case]:
    rng, estimate = np.random.default_rng(1), RtEstimator().estimate
    cases = simulate([5e6], days=3650).cases
    recent = cases[-175:] + rng.poisson(cases[-175:] / 4, (175, 200))
    history = cases + rng.poisson(cases / 4, (3650, 5))
    weeks = recent.reshape(25, 7, 200).sum(axis=1)
    yield "Rt, 100 days x 200 realizations", partial(estimate, recent, last=100), 21, None
    yield "Rt, 3,650 days x 5 imputations", partial(estimate, history), 21, None
    yield "Rt, 25 weeks x 200 realizations", partial(estimate, weeks, "week"), 21, None


def imputation() -> Iterator[Case]:
    leaves = np.arange(80)
    for days in (730, 3650):
        reports = simulate(list(np.geomspace(2e4, 1.5e6, 80)), days=days, incidence=50).reports()
        call = partial(impute, *reports, groups=[leaves // 5, leaves % 5])
        yield f"5 imputations, {days:,} days x 80 territories", call, 1, None


def hospital() -> Iterator[Case]:
    path = SHARED / "data/euskadi/situacion-epidemiologica.xlsx"
    if not path.exists():
        print(f"The hospital model is skipped: there is no {path}.")
        return
    frame = read_hospital(path, HospitalOptions(sheet="01", ward="R", icu="S", r="T")).frame
    ward, icu, r = frame["ward", "icu", "r"].to_numpy().T
    for form in ("equations", "as-published"):
        call = partial(infected, ward, icu, r, form=form)
        yield f"Hospital model, {form}, {frame.height} days", call, 1, 10


def coverage(population: float, days: int, drift: float) -> list[float]:
    """How often each corrector's 95% intervals hold the last 14 days, over 100 epidemics."""
    covered: dict[Callable[..., Estimate], list[bool]] = {yan_chowell: [], donker: []}
    for seed in range(100):
        epidemic = simulate([population], days=days + seed % 7, drift=drift, seed=seed)
        triangle = epidemic.triangle()
        truth = (epidemic.cases[:, 0] - triangle.reported)[-14:]
        for method, hits in covered.items():
            estimate = method(triangle, seed=seed)
            low, high = np.quantile(estimate.unreported[-14:], [0.025, 0.975], axis=1)
            hits.extend(((low <= truth) & (truth <= high))[np.array(estimate.status[-14:]) == OK])
    return [float(np.mean(hits)) for hits in covered.values()]


def cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def main() -> None:
    print(f"{platform.machine()}, Python {platform.python_version()}, one thread\n")
    print("| Work | CPU seconds | Target |\n|---|---|---|")
    with threadpool_limits(1):
        for cases in (correctors, reproduction_number, imputation, hospital):
            for label, call, times, target in cases():
                seconds = statistics.median(cpu_seconds(call) for _ in range(times))
                verdict = f"{target:g}, {'met' if seconds < target else 'MISSED'}" if target else ""
                print(f"| {label} | {seconds:.3f} | {verdict} |", flush=True)
    print("\n| Delays | Days | Cases a day | yan-chowell | donker |\n|---|---|---|---|---|")
    for drift, days, cases in product((0, 0.25), (84, 210), (10, 2000)):
        shares = " | ".join(f"{share:.0%}" for share in coverage(cases * 1e4, days, drift))
        print(f"| {'drifting' if drift else 'steady'} | {days} | {cases:,} | {shares} |")


if __name__ == "__main__":
    main()
