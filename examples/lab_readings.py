"""Can a faulty scan be decoded without knowing its order?

The lamp fades by a fifth and two frames are dropped. Only the family of the patterns is given.
"""

import numpy as np

import cassimg

scene = cassimg.load_image("sample:camera", size=64)
frames = cassimg.make_patterns("hadamard", size=64, order="cake-cutting", pairs=True, ratio=0.5)
light = (frames / 255 * scene).sum(axis=(1, 2)) * np.linspace(1, 0.8, len(frames))
light[[700, 2500]] = 0
readings = np.random.default_rng(0).normal(light, 0.2)

result = cassimg.decode(cassimg.load_readings(readings, patterns="hadamard"))
print(result)
cassimg.figures.save_figure(cassimg.figures.draw_health(result), "health.png")
