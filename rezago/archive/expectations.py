"""Judge a delivery with Great Expectations. It sees aggregates only."""

import functools
import os
from collections.abc import Sequence
from typing import Any

from rezago.archive.deliveries import CheckResult, Delivery, Mode
from rezago.archive.rules import Rule, rules_for
from rezago.config.checks import CheckOptions


def run_checks(
    delivery: Delivery, earlier: Sequence[Delivery], mode: Mode, limits: CheckOptions
) -> tuple[CheckResult, ...]:
    """The result of each check that applies and is not switched off."""
    rules = [
        rule
        for rule in rules_for(delivery, earlier, mode, limits)
        if getattr(limits, rule.check) != "off"
    ]
    forgiven = delivery.name in limits.accept
    return tuple(
        CheckResult(
            check=rule.check,
            severity="warn" if forgiven else getattr(limits, rule.check),
            passed=passed,
            detail=f"{delivery.name} {'passes' if passed else 'fails'} `{rule.check}`: "
            f"{rule.found}.",
        )
        for rule, passed in zip(rules, _judge(rules), strict=True)
    )


def _judge(rules: list[Rule]) -> list[bool]:
    if not rules:
        return []
    batches = _batches()
    import great_expectations as gx
    import pandas as pd
    from great_expectations.expectations.core.expect_column_mean_to_be_between import (
        ExpectColumnMeanToBeBetween,
    )

    # One row with a number in every column, since a range check passes on nulls or on no rows.
    measures = pd.DataFrame([{rule.check: float(rule.value) for rule in rules}])
    suite = gx.ExpectationSuite(
        name="delivery",
        expectations=[
            ExpectColumnMeanToBeBetween(
                column=rule.check, min_value=rule.at_least, max_value=rule.at_most
            )
            for rule in rules
        ],
    )
    outcome = batches.get_batch({"dataframe": measures}).validate(suite)
    passed = {r.expectation_config.kwargs["column"]: bool(r.success) for r in outcome.results}
    return [passed[rule.check] for rule in rules]


@functools.cache
def _batches() -> Any:
    """Importing Great Expectations takes seconds, so it happens late and once."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("deliveries").add_dataframe_asset("measures")
    return asset.add_batch_definition_whole_dataframe("measures")
