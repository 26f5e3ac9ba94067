import os

from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

# Two test workers share two cores, where a second BLAS thread only spins.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_COMMON = {"deadline": None, "suppress_health_check": list(HealthCheck), "database": None}
# Shrinking a statistical failure takes minutes and seldom makes it clearer.
settings.register_profile(
    "fixed", derandomize=True, max_examples=30, phases=[Phase.generate], **_COMMON
)
settings.register_profile("explore", max_examples=600, phases=[Phase.generate], **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "fixed"))

# Hypothesis also draws literals from whatever local modules are loaded, and has no setting for it.
# A test would then get other examples alone than it gets among the rest.
providers._get_local_constants = providers.Constants
