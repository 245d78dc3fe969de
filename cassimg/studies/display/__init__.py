"""A study's summary as text and as HTML, for the terminal, Jupyter and the report."""
