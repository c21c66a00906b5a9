"""How a setting is declared: a field of a plain dataclass, with its help."""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, TypeVar

T = TypeVar("T")


def option(default: T, help: str, metavar: str | None = None, *, flag: bool = True) -> T:
    """Declare a setting. With `flag=False` it is a config key alone."""
    metadata = {"help": help, "metavar": metavar, "flag": flag}
    return field(default_factory=lambda: default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of settings. Raise `InputError` from `check` to refuse a combination."""

    __pydantic_config__: ClassVar[dict[str, Any]] = {"extra": "forbid"}

    def __post_init__(self) -> None:
        for group in type(self).__mro__:
            if "check" in vars(group):
                vars(group)["check"](self)

    def chosen(self, group: "type[Options] | None" = None) -> dict[str, Any]:
        """The settings that differ from their defaults, all or those of one group."""
        return {
            f.name: getattr(self, f.name)
            for f in fields(group or self)
            if f.default_factory is MISSING or getattr(self, f.name) != f.default_factory()
        }
