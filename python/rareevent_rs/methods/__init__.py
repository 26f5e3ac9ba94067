"""Methods with their options. Pass one as the `method` of `estimate`."""

from ._scheme import Method
from ._walks.blanchet_glynn import BlanchetGlynn
from ._walks.crude import Crude
from ._walks.mce import MCE
from ._walks.tilt import Tilt

__all__ = ["MCE", "BlanchetGlynn", "Crude", "Method", "Tilt"]
