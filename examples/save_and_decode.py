"""Can a saved run give a better image later?

Its record gives the same image again, and another decoder gets more from the same readings.
"""

import numpy as np

import cassimg

original = cassimg.reconstruct("sample:camera", size=128, k=512, snr=10)
original.record.save("camera.npz")

again = cassimg.decode("camera.npz")
print("the same image:", np.array_equal(again.image, original.image))

better = cassimg.decode("camera.npz", refine=True, reference="sample:camera", size=128)
print(f"PSNR {original.psnr:.2f} dB, and {better.psnr:.2f} dB refined")
again.save("camera.plain.png")
better.save("camera.refined.png")
