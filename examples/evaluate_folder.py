"""Which method wins on a folder of images?

Its subfolders are classes, and each gets its own mean. The study also writes a report.
"""

from pathlib import Path

import cassimg

CLASSES = {"scenes": ["camera", "coffee", "rocket"], "textures": ["brick", "grass", "gravel"]}

for category, names in CLASSES.items():
    folder = Path("photos", category)
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        cassimg.save_image(folder / f"{name}.png", cassimg.load_image(f"sample:{name}", size=64))

evaluation = cassimg.evaluate("photos", method="cass,lasso", snr=10, gray=True, out="results")

for line in evaluation.summary:
    print(
        f"{line['class']:9}{line['method']:6}{line['psnr_db']:.1f} dB over {line['images']} images"
    )
cassimg.figures.save_figure(cassimg.figures.draw_classes(evaluation), "classes.png")
print("The report is results/report.html")
