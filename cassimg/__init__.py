"""Adaptive compressive imaging."""
