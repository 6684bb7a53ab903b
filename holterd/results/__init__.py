"""A whole recording's analysis, for Python and notebooks. See docs/python.md."""

from holterd.results.analysis import Analysis
from holterd.results.sources import analyze, load

__all__ = ["Analysis", "analyze", "load"]
