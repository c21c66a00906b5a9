"""Run suites of Great Expectations on a delivery's aggregated table: ours, and the operator's.

Importing the library takes seconds, so it happens only when there is a suite to run.
"""

import functools
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from rezago.archive.aggregates import aggregated
from rezago.archive.deliveries import CheckResult, Delivery
from rezago.archive.rules import check_result
from rezago.config.checks import CheckOptions
from rezago.config.nowcast import LONGEST_MAX_DELAY
from rezago.errors import InputError
from rezago.messages import Message
from rezago.reading.results import Reading, SeriesReading

Expectation = dict[str, Any]

_RANGE, _FILLED = "expect_column_values_to_be_between", "expect_column_values_to_not_be_null"
_HIGHEST_R = 20
_LONGEST_MONTHLY_DELAY = 5 * 365


def run_suites(
    delivery: Delivery,
    content: Reading | SeriesReading,
    levels: Sequence[str],
    limits: CheckOptions,
    *,
    monthly: bool = False,
) -> list[CheckResult]:
    if limits.expectations == "off" and not limits.suite:
        return []
    table, results = aggregated(content, levels), []
    if limits.expectations != "off" and not table.is_empty():
        ours = _built_in(content, table, monthly)
        for name, (passed, found, _) in zip(ours, _run([*ours.values()], table), strict=True):
            results.append(check_result(delivery, limits, name, limits.expectations, passed, found))
    for expectation, (passed, found, critical) in zip(
        own := load_suite(limits.suite), _run(own, table), strict=True
    ):
        severity = "block" if critical else "warn"
        results.append(check_result(delivery, limits, _name(expectation), severity, passed, found))
    return results


def load_suite(path: Path | None) -> list[Expectation]:
    """Those of a suite's JSON, as the library saves it now or did before its version 1."""
    if path is None:
        return []
    try:
        listed = json.loads(path.read_bytes())["expectations"]
        found = [
            {"type": each.get("type") or each["expectation_type"], "kwargs": each.get("kwargs", {})}
            | {"severity": each.get("severity") or "critical"}
            for each in listed
        ]
    except FileNotFoundError:
        raise InputError(f"There is no suite at {path}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a suite of Great Expectations, saved as JSON.") from None
    for expectation in found:
        try:
            _built(expectation)
        except Exception as error:  # The library's own, and those of its validator.
            said = " ".join(str(error).split())
            raise InputError(f"{path}: {expectation['type']} cannot be used. {said}") from None
    return found


def _built_in(
    content: Reading | SeriesReading, table: pl.DataFrame, monthly: bool
) -> dict[str, Expectation]:
    def expect(kind: str, **given: Any) -> Expectation:
        return {"type": kind, "kwargs": given, "severity": "critical"}

    if isinstance(content, SeriesReading):
        suite = {"r_in_range": expect(_RANGE, column="r", min_value=0, max_value=_HIGHEST_R)}
        suite = suite if "r" in table.columns else {}
        for column in (name for name in ("ward", "icu") if table[name].is_not_null().any()):
            suite[f"{column}_filled"] = expect(_FILLED, column=column, mostly=0.5)
        return suite | {"dates_unique": expect("expect_column_values_to_be_unique", column="date")}
    suite = {
        "some_cases": expect("expect_column_sum_to_be_between", column="cases", min_value=0),
        "territory_known": expect(_FILLED, column="territory", mostly=0.5),
        # A week may be dated by its last day.
        "event_before_report": expect(_RANGE, column="delay", min_value=-6),
    }
    if content.shape == "snapshots":
        return suite | {"no_negative_counts": expect(_RANGE, column="cases", min_value=0)}
    suite["few_corrections"] = expect(_RANGE, column="cases", min_value=0, mostly=0.5)
    if table["delay"].is_not_null().any():
        median = "expect_column_median_to_be_between"
        longest = _LONGEST_MONTHLY_DELAY if monthly else LONGEST_MAX_DELAY
        suite["usual_delay"] = expect(median, column="delay", max_value=longest)
    return suite


def _name(expectation: Expectation) -> str:
    column = expectation["kwargs"].get("column")
    return f"suite: {expectation['type']}" + (f" ({column})" if column else "")


def _run(expectations: list[Expectation], table: pl.DataFrame) -> Iterator[tuple[bool, str, bool]]:
    """Whether each holds, what was found, and whether it is critical."""
    if not expectations:
        return
    batches = _batches()
    import great_expectations as gx

    suite = gx.ExpectationSuite(
        name="delivery", expectations=[_built(each, n) for n, each in enumerate(expectations)]
    )
    outcome = batches.get_batch({"dataframe": table.to_pandas()}).validate(
        suite, result_format="BASIC"
    )
    results = {r.expectation_config.meta["place"]: r for r in outcome.results}
    for place, expectation in enumerate(expectations):
        # The library keeps one of two expectations that are the same.
        result = results.get(place) or results[expectations.index(expectation)]
        column = expectation["kwargs"].get("column")
        if column and column not in table.columns:
            found: str = Message("no_such_column", columns=table.columns)
        else:
            found = _found(result.result)
        yield bool(result.success), found, str(expectation["severity"]).lower() == "critical"


def _found(result: dict[str, Any]) -> str:
    """Numbers alone, since an unexpected value may be a person's."""
    if "unexpected_count" in result:
        return Message(
            "unexpected_rows", n=result["unexpected_count"], rows=result["element_count"]
        )
    observed = result.get("observed_value")
    if isinstance(observed, int | float) or hasattr(observed, "dtype"):
        return Message("observed", value=observed)
    return Message("see_suite") if result else Message("not_worked_out")


def _built(expectation: Expectation, place: int = 0) -> Any:
    _batches()
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    return ExpectationConfiguration(**expectation, meta={"place": place}).to_domain_obj()


@functools.cache
def _batches() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("deliveries").add_dataframe_asset("aggregated")
    return asset.add_batch_definition_whole_dataframe("whole")
