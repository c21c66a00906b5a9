"""Releases in the model-output format of the hubverse: plain, or as one hub asks for them."""

from rezago.release.exports.hubverse.plain import export_hubverse
from rezago.release.exports.hubverse.submission import Request, export_submission

__all__ = ["Request", "export_hubverse", "export_submission"]
