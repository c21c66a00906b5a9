"""ICOVID Chile's nowcasting model, stan/icovid.stan, and what prepares and reads its fits."""

from rezago_models.nowcasts.icovid.nowcast import icovid, icovid_posterior
from rezago_models.nowcasts.icovid.posterior import Posterior

__all__ = ["Posterior", "icovid", "icovid_posterior"]
