"""Methods with their options. Pass one as the `method` of `estimate`."""

from ._markov.failure_biasing import FailureBiasing
from ._markov.zero_variance import ZVA, ZeroVariance
from ._queues.switching import Switching
from ._scheme import Method
from ._splitting.dpr import GDPR, Restart
from ._splitting.multilevel import AMS, FixedEffort
from ._walks.asmussen_kroese import AsmussenKroese
from ._walks.blanchet_glynn import BlanchetGlynn
from ._walks.cross_entropy import CrossEntropy
from ._walks.crude import Crude
from ._walks.dupuis_wang import DupuisWang, Subsolution
from ._walks.hazard_twist import CorrelatedHazardTwist, HazardTwist
from ._walks.mce import MCE
from ._walks.mixed import Mixed
from ._walks.mixture import Mixture
from ._walks.siegmund import Siegmund
from ._walks.tilt import Tilt

__all__ = [
    "AMS",
    "GDPR",
    "MCE",
    "ZVA",
    "AsmussenKroese",
    "BlanchetGlynn",
    "CorrelatedHazardTwist",
    "CrossEntropy",
    "Crude",
    "DupuisWang",
    "FailureBiasing",
    "FixedEffort",
    "HazardTwist",
    "Method",
    "Mixed",
    "Mixture",
    "Restart",
    "Siegmund",
    "Subsolution",
    "Switching",
    "Tilt",
    "ZeroVariance",
]
