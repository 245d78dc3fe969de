"""How does a method of my own compare with CASS?

Both get the same budget. In this folder, commands take it as ``--method own_method:coarsest``.
"""

import numpy as np

import cassimg


def coarsest(sensor: cassimg.Sensor, problem: cassimg.Problem):
    """Measure the coarsest coefficients one by one, until the measurements run out."""
    energy, count = sensor.budget
    # Each colour plane runs from coarse to fine, so take them in turns.
    indices = np.arange(problem.n).reshape(problem.basis.channels, -1).T.ravel()[:count]
    batch = sensor.measure(cassimg.Query.singles(indices, np.sqrt(energy / count)))
    return indices, batch.sums


if __name__ == "__main__":
    comparison = cassimg.compare("sample:camera", method=["cass", coarsest], size=256, trials=3)
    for cell in comparison.cells:
        print(f"{cell.label}: {cell.mean('psnr_db'):.2f} dB")
    cassimg.figures.save_figure(cassimg.figures.draw_comparison(comparison), "methods.png")
