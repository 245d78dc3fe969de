"""Keep a run's measurements, and make its image, or a better one, later."""

import numpy as np

import cassimg

original = cassimg.reconstruct("sample:camera", size=128, k=512, snr=10)
original.record.save("camera.npz")

again = cassimg.decode("camera.npz")
print("the same image:", np.array_equal(again.image, original.image))

better = cassimg.decode("camera.npz", refine=True, reference="sample:camera", size=128)
print(f"PSNR {original.psnr:.2f} dB, and {better.psnr:.2f} dB refined")
better.save("camera.refined.png")
