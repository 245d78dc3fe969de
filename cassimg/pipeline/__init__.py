"""Wiring images, bases, sensors and methods together."""

from cassimg.pipeline.options import Options
from cassimg.pipeline.result import Result
from cassimg.pipeline.simulation import reconstruct, recover, simulate

__all__ = ["Options", "Result", "reconstruct", "recover", "simulate"]
