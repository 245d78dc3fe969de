"""Figures. matplotlib is imported only when one is drawn, and never needs a screen."""
