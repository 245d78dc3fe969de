"""Sense one photograph with the paper's CASS, and then with tree and refinement."""

import cassimg

image = cassimg.load_image("sample:astronaut", gray=True, size=256)

for method, refine in (("cass", False), ("tree", True)):
    result = cassimg.reconstruct(image, k=2048, snr=10, method=method, refine=refine)
    print(f"{method}: {result.psnr:.2f} dB from {result.measurements} measurements")
    cassimg.save_image(f"astronaut.{method}.png", result.image)
