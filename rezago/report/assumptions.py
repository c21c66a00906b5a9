"""Say what Rt and the nowcast assume."""

from rezago.config.diseases import DEFAULT, DISEASES
from rezago.release.release import Release
from rezago.report.wording import Wording


def assumed_in(release: Release, say: Wording) -> str:
    config = release.provenance["config"]
    moments = config["rt"]["serial_mean"], config["rt"]["serial_sd"]
    origin = release.provenance.get("serial_interval", "given")
    incubation = incubation_assumed(config["rt"]["incubation_mean"], say)
    return f"{assumed(origin, config.get('disease'), moments, say)} {incubation}"


def delay_assumed(release: Release, say: Wording) -> list[str]:
    """One sentence if a delay was given in advance, and otherwise none."""
    config = release.provenance["config"]
    if config.get("delay_mean") is None:
        return []
    mean, sd = (say.number(config[key], 1) for key in ("delay_mean", "delay_sd"))
    return [say("caution.delay_assumed", mean=mean, sd=sd)]


def incubation_assumed(mean: float, say: Wording) -> str:
    return say("serial.incubation", mean=say.number(mean, 1))


def assumed(origin: str, disease: str | None, moments: tuple[float, float], say: Wording) -> str:
    mean, sd = (say.number(days, 2).removesuffix("0") for days in moments)
    name = disease or DEFAULT
    source = DISEASES[name].source
    return say(
        f"serial.{origin}", disease=say.term("disease", name), mean=mean, sd=sd, source=source
    )
