"""The nowcasting methods. Each is one module of `nowcasts`, and one line of `METHODS`.

Nothing heavy is imported here, since the command's help lists the names.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rezago_models.estimate import Estimate
    from rezago_models.triangle import Triangle


@dataclass(frozen=True)
class Method:
    """
    Attributes:
        title: its name in a report.
        function: the name of its module in `nowcasts`, and of the function there that runs it.
        needs: what that function takes besides triangles, `draws` and `seed`.
        fallback: the simpler method that stands in where it fails.
    """

    title: str
    function: str
    needs: tuple[str, ...] = ()
    fallback: str | None = None

    def __call__(
        self, triangles: Sequence["Triangle"], *, draws: int, seed: int, **known: object
    ) -> "Estimate":
        run = resolve_name(f"rezago_models.nowcasts.{self.function}:{self.function}")
        needed = {name: known[name] for name in self.needs}
        estimate: Estimate = run(triangles, draws=draws, seed=seed, **needed)
        return estimate


METHODS = {
    "adaptive": Method("Adaptive", "adaptive", ("parent", "holidays"), fallback="yan-chowell"),
    "icovid": Method("ICOVID", "icovid", ("engine",), fallback="adaptive"),
    "yan-chowell": Method("Yan-Chowell", "yan_chowell"),
    "donker": Method("Donker", "donker", ("week_start",), fallback="yan-chowell"),
}
