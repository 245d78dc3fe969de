"""How is a sparse vector found?

The picture shows CASS on a short one. On a long one, entries of opposite sign can cancel in a
group, and ``peel`` finds those too.
"""

import numpy as np

import cassimg

short = np.zeros(64)
short[[5, 22, 40]] = 1, 0.8, -0.7
figure = cassimg.figures.draw_bisection(cassimg.recover(short, k=3, snr=16))
cassimg.figures.save_figure(figure, "bisection.png")

rng = np.random.default_rng(0)
x = np.zeros(65536)
x[rng.choice(len(x), 32, replace=False)] = rng.choice([-1, 1], 32)

for method in ("cass", "peel"):
    result = cassimg.recover(x, k=32, snr=15.5, method=method)
    found = np.count_nonzero(x[result.support])
    print(f"{method}: {found} of 32 found with {result.measurements} measurements")
