import csv
import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import cassimg
from cassimg import CassimgWarning, DatasetError, OptionError
from cassimg.studies.evaluation import evaluate


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def image_means(rows, method, score="psnr_db"):
    chosen = [row for row in rows if row["method"] == method]
    names = dict.fromkeys(row["image"] for row in chosen)
    return np.array([np.mean([r[score] for r in chosen if r["image"] == name]) for name in names])


def test_reconstruct_repeats_any_row(images, quick, untimed):
    rows = evaluate(images, snr="10,-4", trials=2, k=12, seed=5, **quick).rows

    assert len(rows) == 5 * 2 * 2 * 2
    for row in rows[::7]:
        again = cassimg.reconstruct(
            images / row["image"], method=row["method"], snr=row["snr_db"], k=12, seed=row["seed"]
        )
        where = {key: row[key] for key in ("image", "class", "trial", "label", "ratio")}
        assert untimed([row]) == untimed([where | again.to_dict(ssim=True)])


def test_a_seed_belongs_to_an_image_a_trial_and_the_first_seed(images, quick):
    runs = [evaluate(images, snr="10,4", trials=2, seed=seed, **quick).rows for seed in (0, 1)]
    owners = {
        (first, row["image"], row["trial"], row["seed"]) for first in (0, 1) for row in runs[first]
    }

    assert len(owners) == len({owner[-1] for owner in owners}) == 2 * 5 * 2
    assert all(0 <= owner[-1] < 10**10 for owner in owners)


def test_rows_follow_the_pixels_and_not_the_name_format_or_company(
    images, tmp_path, quick, untimed
):
    other = tmp_path / "other"
    other.mkdir()
    Image.open(images / "b/4.png").convert("RGB").save(other / "renamed.BMP")
    alone = evaluate(shutil.make_archive(other, "zip", other), **quick).rows
    among = [row for row in evaluate(images, **quick).rows if row["image"] == "b/4.png"]

    assert untimed(among) == untimed(row | {"image": "b/4.png", "class": "b"} for row in alone)


def test_nothing_is_written_without_out(images, tmp_path, quick, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    assert evaluate(images, **quick).out is None
    assert set(tmp_path.rglob("*")) == before


def test_the_image_is_the_unit_of_errors_and_intervals(images, quick):
    evaluation = evaluate(images, trials=3, **quick)
    cass, direct = (image_means(evaluation.rows, method) for method in ("cass", "direct"))
    overall, _, class_a = evaluation.summary[:3]
    pair = evaluation.differences[0]

    assert (overall["class"], overall["images"], class_a["class"]) == ("all", 5, "a")
    assert overall["psnr_db"] == pytest.approx(cass.mean())
    assert overall["psnr_db_se"] == pytest.approx(stats.sem(cass))
    assert class_a["psnr_db_se"] == pytest.approx(stats.sem(cass[:3]))
    assert (pair["score"], pair["first"], pair["second"]) == ("psnr_db", "cass", "direct")
    assert (pair["low"], pair["high"]) == pytest.approx(
        stats.ttest_rel(cass, direct).confidence_interval()
    )
    assert pair["first_higher"] == (cass > direct).sum()


@pytest.mark.filterwarnings("ignore::cassimg.CassimgWarning")
def test_infinite_and_undefined_scores_are_counted(images, tmp_path, quick):
    (images / "dots").mkdir()
    Image.new("L", (2, 2), 0).save(images / "dots/black.png")
    evaluation = evaluate(images, snr="inf", out=tmp_path / "out", **quick)
    overall, dots = evaluation.overall[1], evaluation.summary[-1]

    assert (overall["psnr_db"], overall["psnr_db_se"]) == (math.inf, None)
    assert math.isfinite(overall["psnr_db_median"])
    assert (overall["exact_images"], overall["ssim_images"], overall["images"]) == (1, 5, 6)
    assert overall["ssim"] == pytest.approx(
        image_means(evaluation.rows[:-2], "direct", "ssim").mean()
    )
    assert (dots["ssim"], dots["set_difference_se"]) == (None, None)
    assert evaluation.differences[0]["images"] == 5
    last = read_csv(tmp_path / "out/results.csv")[-1]
    assert (last["psnr_db"], last["ssim"]) == ("inf", "")


def test_a_fixed_energy_groups_images_of_any_snr(images, quick):
    evaluation = evaluate(images, energy=1e4, **quick)
    assert len({row["snr_db"] for row in evaluation.rows}) == 5
    assert [(row["snr_db"], row["images"]) for row in evaluation.overall] == [(None, 5)] * 2


def test_files_that_fail_are_listed_and_counted(images, tmp_path, quick, write_image):
    write_image(images / "b/colour.TIF", 7, (9, 21, 3))
    write_image(images / "b/named-wrongly.png", 8).rename(images / "b/named-wrongly")
    write_image(images / "c/small.png", 9, (3, 3))
    (images / "c/cut.png").write_bytes((images / "a/1.png").read_bytes()[:60])
    (images / "readme.txt").write_text("Five pictures.")
    with pytest.warns(CassimgWarning, match="skipped") as notes:
        evaluation = evaluate(images, k=16, out=tmp_path / "out", **quick)

    reasons = {row["image"]: row["reason"] for row in evaluation.skipped}
    assert list(reasons) == ["c/cut.png", "c/small.png", "readme.txt"]
    assert "cut off" in reasons["c/cut.png"]
    assert "k must be from 1 to 9" in reasons["c/small.png"]
    assert len(notes) == 3
    assert read_csv(tmp_path / "out/skipped.csv") == evaluation.skipped
    counts = {row["class"]: (row["images"], row["skipped"]) for row in evaluation.summary}
    assert counts == {"all": (7, 3), "a": (3, 0), "b": (4, 0), "c": (0, 2), "": (0, 1)}


def test_notes_reach_the_user_without_a_flood(tmp_path, quick):
    rng = np.random.default_rng(0)
    for number in range(15):
        Image.fromarray(rng.integers(256, size=(8, 8, 4), dtype="u1")).save(
            tmp_path / f"{number}.png"
        )
    with pytest.warns(CassimgWarning) as notes:
        evaluation = evaluate(tmp_path, **quick)

    assert len(evaluation.notes) == 15
    assert "white" in evaluation.notes[0]["note"]
    assert str(notes[0].message) == f"0.png: {evaluation.notes[0]['note']}"
    assert len(notes) == 11


def test_names_stay_text_and_numbers_stay_numbers(tmp_path, quick, write_image):
    names = ["'a.png", "-1.png", "=cmd()/x.png", "@b, ü.png"]
    for seed, name in enumerate(names):
        write_image(tmp_path / "images" / name, seed)
    evaluation = evaluate(tmp_path / "images", snr=-3, out=tmp_path / "out", **quick)
    rows = read_csv(tmp_path / "out/results.csv")

    assert [row["image"] for row in evaluation.rows[::2]] == names
    assert [row["image"] for row in rows[::2]] == [f"'{name}" for name in names]
    assert set(rows[0]) == set(evaluation.rows[0])
    assert {row["snr_db"] for row in rows} == {"-3.0"}
    assert [float(row["psnr_db"]) for row in rows] == [row["psnr_db"] for row in evaluation.rows]
    assert "'=cmd()" in {row["class"] for row in read_csv(tmp_path / "out/summary.csv")}


@pytest.mark.filterwarnings("ignore::cassimg.CassimgWarning")
def test_a_run_without_rows_fails_and_can_be_corrected(images, tmp_path, quick):
    with pytest.raises(DatasetError, match=r"no file .* out of 5; a/1.png: .* from 1 to 256"):
        evaluate(images, k=999, out=tmp_path / "out", **quick)
    assert evaluate(images, k=9, out=tmp_path / "out", **quick).images == 5


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"k": 65, "size": 8, "gray": True}, "k must be from 1 to 64"),
        ({"k": 193, "size": 8}, "k must be from 1 to 192"),
        ({"size": "big"}, "size"),
        ({"data_range": 0}, "data.range"),
        ({"trials": 0}, "trials"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"method": "cas"}, "unknown method"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(images, tmp_path, options, complaint):
    with pytest.raises(OptionError, match=complaint):
        evaluate(images, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_importing_loads_nothing_heavy():
    heavy = {"distributed", "filelock", "matplotlib", "pooch", "scipy", "threadpoolctl"}
    program = f"import sys, cassimg.studies.evaluation; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
