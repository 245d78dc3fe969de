"""How much better than the paper can one budget do?

One photograph is sensed by the paper's CASS, and by ``tree`` with the decoder ``refine``.
"""

import cassimg

image = cassimg.load_image("sample:astronaut", gray=True, size=256)

for method, refine in (("cass", False), ("tree", True)):
    result = cassimg.reconstruct(image, k=2048, snr=10, method=method, refine=refine)
    print(f"{result.label}: {result.psnr:.2f} dB from {result.measurements} measurements")
    result.save(f"astronaut.{method}.png")
