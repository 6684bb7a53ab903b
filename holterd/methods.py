"""The public name of `holterd.research.methods`."""

from holterd.research.methods import *  # noqa: F403
from holterd.research.methods import __all__  # noqa: F401
