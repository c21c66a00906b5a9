"""Settings of the reproduction number."""

from dataclasses import dataclass

from rezago.options import Options, option


@dataclass(frozen=True, kw_only=True)
class RtOptions(Options):
    """Flags of `rezago rt`, and keys of `[datasets.NAME.rt]`."""

    window: int = option(7, "Days over which Rt is taken as constant.", "DAYS")
