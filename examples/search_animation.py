"""Where does an adaptive method look?

Each frame shows what one round of ``tree`` measured, beside the picture so far.
"""

import cassimg

result = cassimg.reconstruct("sample:astronaut", gray=True, size=64, method="tree", ratio=0.25)
cassimg.figures.save_search(result, "search.gif")
print(f"{result.measurements} measurements in {len(result.record.batches)} rounds")
