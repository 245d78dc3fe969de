"""Turning a record into an image."""
