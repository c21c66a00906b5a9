"""Estimate a day's groups, and its count's share of a denominator, by the same means."""

from dataclasses import replace
from functools import partial

from rezago.config.nowcast import NowcastOptions
from rezago.estimation.conclusion import Conclusion, conclude
from rezago.estimation.group_series import group_series
from rezago.estimation.strata import Stratified, stratify
from rezago.estimation.triangles import triangles_of
from rezago.pipeline.fitting import fitted, fitting_order
from rezago.pipeline.workers import in_parallel
from rezago.replay.groups import denominator_of
from rezago.replay.known import SHARE, Groups, Known


def strata_of(
    known: Known, conclusion: Conclusion, options: NowcastOptions, workers: int | None
) -> list[tuple[Groups, Stratified]]:
    return [
        (groups, _stratified(known, stratum, conclusion, options, workers))
        for stratum, groups in enumerate(known.facts.strata)
    ]


def share_of(known: Known, options: NowcastOptions, workers: int | None) -> Stratified | None:
    """The denominator is nowcast by the headline, and then split into the count and the rest."""
    if not options.denominator:
        return None
    options = replace(options, method=options.methods[:1], levels={}, ahead=0)
    whole, hierarchy = denominator_of(known), known.facts.hierarchy
    triangles = triangles_of(whole, options)
    fits = fitted(triangles, hierarchy, options, fitting_order(hierarchy), workers)
    conclusion = conclude(fits, triangles, whole.facts, options)
    return _stratified(whole, SHARE, conclusion, options, workers)


def _stratified(
    known: Known, stratum: int, conclusion: Conclusion, options: NowcastOptions, workers: int | None
) -> Stratified:
    series = group_series(known, stratum, conclusion.curves.triangles, options.seed)
    mapped = partial(in_parallel, workers=workers if len(conclusion.series) > 1 else 1)
    return stratify(series, conclusion, options, mapped)
