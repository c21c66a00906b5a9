"""The bulletin: a release in two to four printed pages."""

from rezago.release.release import Release


def render_bulletin(release: Release) -> bytes:
    """The PDF that a release includes. Only a run that asks for it loads what it needs."""
    from rezago.report.bulletin.edition import Choices
    from rezago.report.bulletin.typesetting import typeset

    return typeset(release, Choices()).pdf
