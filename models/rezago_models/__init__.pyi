from .errors import EstimationError
from .estimate import Estimate
from .hospital import Admission, infected
from .imputation import impute
from .indicators import active_cases, burden
from .nowcasts.adaptive import adaptive
from .nowcasts.donker import donker
from .nowcasts.icovid import icovid, icovid_posterior
from .nowcasts.yan_chowell import yan_chowell
from .pooling import summarize
from .rt import RtEstimator
from .serial_interval import fitted_weights, gamma_weights, uncertain_weights
from .simulation import simulate
from .triangle import Triangle

__all__ = [
    "Admission",
    "Estimate",
    "EstimationError",
    "RtEstimator",
    "Triangle",
    "active_cases",
    "adaptive",
    "burden",
    "donker",
    "fitted_weights",
    "gamma_weights",
    "icovid",
    "icovid_posterior",
    "impute",
    "infected",
    "simulate",
    "summarize",
    "uncertain_weights",
    "yan_chowell",
]
