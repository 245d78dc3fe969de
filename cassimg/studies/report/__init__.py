"""What an evaluation shows: one HTML file that needs no network, the curves, and LaTeX."""
