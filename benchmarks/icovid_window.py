"""How the `icovid` nowcast of the last seven days changes when the whole series is fitted.

python benchmarks/icovid_window.py
"""

from datetime import date

import numpy as np
from icovid_vs_jags import CASES, SAO_PAULO, total_triangles
from threadpoolctl import threadpool_limits

from rezago_models.nowcasts.icovid import icovid_posterior
from rezago_models.triangle import Triangle

COLOMBIA = "colombia/covid19co_official_2020-05-25.csv.gz", "FIS", "fecha reporte web"
FURTHER_CASES = {
    "São Paulo, 2020-11-18": (*SAO_PAULO, date(2020, 11, 18)),
    "Colombia, 2020-05-25": (*COLOMBIA, date(2020, 5, 25)),
}


def last_week(triangle: Triangle, window: int | None) -> str:
    posterior = icovid_posterior(triangle, draws=500, window=window)
    cases = triangle.reported[-7:].sum() + posterior.unreported[-7:].sum(axis=0)
    low, median, high = np.quantile(cases, [0.1, 0.5, 0.9])
    note = "" if posterior.convergence.converged else ", not converged"
    return f"{len(posterior.dates)} | {median:,.0f} ({low:,.0f} to {high:,.0f}){note}"


if __name__ == "__main__":
    print("| Case | Days | Window: median (80% interval) | Days | Whole series |")
    print("|---" * 5 + "|")
    with threadpool_limits(1):
        for label, case in (CASES | FURTHER_CASES).items():
            triangle = total_triangles(*case)[0]
            window, whole = last_week(triangle, None), last_week(triangle, triangle.periods)
            print(f"| {label} | {window} | {whole} |", flush=True)
