"""The one home of orchestration: what runs, in which order, and what each step hands on.

`daily` serves the DAGs and `rezago run`; `one_shot` and `frames` serve `rezago nowcast` and
`rezago.nowcast`. All of them take the same `steps`.
"""

from rezago.pipeline.daily import (
    Job,
    arrived,
    collect,
    derive,
    fit,
    impute,
    load,
    prune,
    publish,
    revised_days,
    run,
    triangulate,
    validate,
)

__all__ = [
    "Job",
    "arrived",
    "collect",
    "derive",
    "fit",
    "impute",
    "load",
    "prune",
    "publish",
    "revised_days",
    "run",
    "triangulate",
    "validate",
]
