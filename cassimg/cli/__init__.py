"""The command line: each command parses, calls the library, and prints."""

from cassimg.cli.application import main

__all__ = ["main"]
