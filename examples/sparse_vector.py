"""Find 32 entries of either sign among 65536, from 704 noisy measurements."""

import numpy as np

import cassimg

rng = np.random.default_rng(0)
x = np.zeros(65536)
x[rng.choice(len(x), 32, replace=False)] = rng.choice([-1, 1], 32)

for method in ("cass", "peel"):
    result = cassimg.recover(x, k=32, snr=15.5, method=method)
    found = np.count_nonzero(x[result.support])
    print(f"{method}: {found} of 32 found with {result.measurements} measurements")
