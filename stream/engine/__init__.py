"""The live pipeline: order, store, analyze, publish. docs/gateway.md tells how the parts fit."""

from stream.engine.engine import Engine

__all__ = ["Engine"]
