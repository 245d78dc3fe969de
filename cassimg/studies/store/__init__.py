"""An evaluation's folder: its settings, its journal and its tables."""
