"""The nowcasting methods: ours, and those that other packages offer as entry points.

Nothing heavy is imported here, since the command's help lists the names.
"""

import inspect
import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from rezago_models.errors import MethodError

if TYPE_CHECKING:
    from rezago_models.estimate import Estimate
    from rezago_models.triangle import Triangle

ENTRY_POINTS = "rezago.methods"
# A function is given those of these that it names among its parameters.
_ON_REQUEST = ("parent", "holidays", "week_start", "engine")
# A name goes into the names of files.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")


@dataclass(frozen=True)
class Method:
    """
    Attributes:
        title: its name in a report.
        function: the function that runs it, or where to import that from, as `module:name`.
        fallback: the method that stands in where it fails.
        package: the installed distribution that offers it, unless it is ours or was given directly.
    """

    title: str
    function: str | Callable[..., Any]
    fallback: str | None = "adaptive"
    package: str | None = None

    def load(self) -> Callable[..., Any]:
        """Raises `MethodError` unless the function can be imported and has the interface."""
        try:
            run = resolve_name(self.function) if isinstance(self.function, str) else self.function
        except Exception as error:
            raise self._not_imported(error) from error
        try:
            inspect.signature(run).bind([], draws=1, seed=1, **dict.fromkeys(_requested(run)))
        except (TypeError, ValueError) as error:
            raise MethodError(
                f"The method {self.title} needs to be a function of (triangles, *, draws, seed), "
                f"and of any of {', '.join(_ON_REQUEST)}: {error}."
            ) from None
        loaded: Callable[..., Any] = run
        return loaded

    def __call__(
        self, triangles: Sequence["Triangle"], *, draws: int, seed: int, **known: object
    ) -> "Estimate":
        from rezago_models.estimate import fault_of

        run = self.load()
        requested = {name: known[name] for name in _requested(run)}
        outside = self not in METHODS.values()
        # The next method gets the same triangles, whatever this one does to them.
        given = deepcopy(list(triangles)) if outside else triangles
        try:
            estimate: Estimate = run(given, draws=draws, seed=seed, **requested)
        except ImportError as error:
            raise self._not_imported(error) from error
        if outside and (fault := fault_of(estimate, triangles[0], draws)):
            raise MethodError(f"The method {self.title} needs to return {fault}.")
        return estimate

    def _not_imported(self, error: Exception) -> MethodError:
        remedy = f" Repair or reinstall {self.package}." if self.package else ""
        return MethodError(f"The method {self.title} could not be imported: {error!r}.{remedy}")


def _requested(run: Callable[..., Any]) -> list[str]:
    return [name for name in _ON_REQUEST if name in inspect.signature(run).parameters]


def _ours(title: str, module: str, fallback: str | None) -> Method:
    return Method(title, f"rezago_models.nowcasts.{module}:{module}", fallback)


METHODS = {
    "adaptive": _ours("Adaptive", "adaptive", fallback="yan-chowell"),
    "icovid": _ours("ICOVID", "icovid", fallback="adaptive"),
    "yan-chowell": _ours("Yan-Chowell", "yan_chowell", fallback=None),
    "donker": _ours("Donker", "donker", fallback="yan-chowell"),
}


def find_method(name: str) -> Method:
    """One of ours, or else that of an installed package, which is not imported yet."""
    if name in METHODS:
        return METHODS[name]
    offers = [method for method in _offered() if method.title == name]
    if not offers:
        names = dict.fromkeys([*METHODS, *(method.title for method in _offered())])
        raise MethodError(f"There is no method {name!r}; choose from {', '.join(names)}.")
    if len(offers) > 1:
        packages = " and ".join(sorted(str(method.package) for method in offers))
        raise MethodError(f"The method {name!r} is offered by {packages}; uninstall all but one.")
    _check_name(name)
    return offers[0]


def method_of(function: Callable[..., Any]) -> Method:
    """A function that is given directly goes by its own name."""
    name = getattr(function, "__name__", repr(function))
    _check_name(name)
    return Method(name, function)


def _check_name(name: str) -> None:
    if name in METHODS or not _NAME.fullmatch(name):
        raise MethodError(
            f"A method cannot be named {name!r}. Give it a name of up to 40 letters, digits, "
            f"hyphens and underscores, other than {', '.join(METHODS)}."
        )


@cache
def _offered() -> list[Method]:
    from importlib.metadata import entry_points

    return [
        Method(each.name, each.value, package=each.dist.name if each.dist else None)
        for each in entry_points(group=ENTRY_POINTS)
    ]
