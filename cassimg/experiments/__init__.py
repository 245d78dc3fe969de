"""Many runs at once: comparisons, datasets, the paper's experiments, and their figures."""
