"""Sensing with a micromirror camera. `sensor` ties the parts together; see docs/cameras.md."""

from cassimg.sensing.camera.protocol import Camera
from cassimg.sensing.camera.simulated import SimulatedCamera

__all__ = ["Camera", "SimulatedCamera"]
