"""How is a block imager decoded?

It shows the same patterns on each block of the image. The block that was not measured stays black.
"""

import numpy as np

import cassimg

rng = np.random.default_rng(0)
scene = cassimg.load_image("sample:camera", size=64)
patterns = rng.standard_normal((64, 16, 16))
places = [(row, column) for row in range(4) for column in range(4) if (row, column) != (0, 3)]
blocks = scene.reshape(4, 16, 4, 16).swapaxes(1, 2)
table = [np.tensordot(patterns, blocks[place]) for place in places]

readings = np.full((4, 4, len(patterns)), np.nan)  # NaN where no block was measured.
readings[tuple(np.transpose(places))] = table
result = cassimg.decode(cassimg.load_readings(readings, patterns=patterns, blocks=True))
cassimg.figures.save_figure(cassimg.figures.draw_overview(result), "blocks.png")
print(result)
