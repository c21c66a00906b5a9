"""The one error that the estimators raise on purpose."""


class EstimationError(ValueError):
    """The data or settings cannot support the estimate; the message says what is needed."""


class MethodError(Exception):
    """A method is missing or breaks the interface. No other method may stand in for it."""
