"""Wiring images, bases, sensors and methods together."""

from cassimg.pipeline.options import DEFAULT_SNR, Options
from cassimg.pipeline.result import Result
from cassimg.pipeline.simulation import reconstruct, recover, simulate

__all__ = ["DEFAULT_SNR", "Options", "Result", "reconstruct", "recover", "simulate"]
