"""Many runs at once: comparisons on one image, and evaluations over a dataset."""
