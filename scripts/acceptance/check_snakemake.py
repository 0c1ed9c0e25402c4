"""Checks that Snakemake over three missions gives the same products as three calls of `hopmap run`,
and that it makes new maps from the stored folders of each release.

Usage: python3 -m scripts.acceptance.check_snakemake WORK [--hopmap PATH]

Other arguments go to Snakemake, such as `--profile pipelines/slurm`.
"""

import argparse
import csv
import shutil
import subprocess
from pathlib import Path

from scripts.common.products import CHECKOUT, SAMPLE, expect_same, products
from scripts.common.results import Checks, conclude


def make_missions(folder: Path) -> dict[str, Path]:
    """A folder of two hops, a zip of one hop, and a tar.gz whose first hop is lost."""
    missions = {"both hops": shutil.copytree(SAMPLE, folder / "both hops")}
    for name, kind, lost in [("first", "zip", "hop_02"), ("second", "gztar", "hop_01")]:
        mission = shutil.copytree(SAMPLE, folder / name)
        shutil.rmtree(mission / lost)
        if lost == "hop_01":
            (mission / lost).mkdir()
        missions[name] = Path(shutil.make_archive(str(mission), kind, folder, name))
        shutil.rmtree(mission)
    return missions


def regenerate(work: Path, hopmap: Path, for_snakemake: list[str]) -> Checks:
    """An archive of the releases' folders, of a sound one of this program, and of one that has lost its clouds."""
    archive = work / "archive"
    releases = [path.parent for path in sorted(CHECKOUT.glob("tests/fixtures/*/*/mission.json"))]
    for stored in releases:
        shutil.copytree(stored, archive / stored.parent.name)
    for name in ["=sound", "damaged"]:
        shutil.copytree(work / "direct/first", archive / name)
    next(archive.glob("damaged/hops/*/dense/cloud.points")).unlink()
    before = products(archive)
    config = ["archive=archive", "out=redone", f"hopmap={hopmap}", "set=map.cell_m=0.1 hopper.max_slope_deg=15"]
    workflow = ["-s", str(CHECKOUT / "pipelines/archive.smk"), "-d", str(work), "-c", "2", *for_snakemake]
    subprocess.run(["snakemake", *workflow, "--config", *config], check=True)
    rows = {row["mission"]: row for row in csv.DictReader((work / "redone/changes.csv").read_text().splitlines())}
    yield f"the table has the folders of {len(releases)} releases", len(rows) == 2 + len(releases) >= 4
    for name in ["'=sound", *(stored.parent.name for stored in releases)]:
        yield f"{rows[name]}", rows[name]["status"] == "changed" and "hopper.max_slope_deg" in rows[name]["settings"]
    yield f"{rows['damaged']}", rows["damaged"]["status"] == "failed" and "dense stage" in rows["damaged"]["cause"]
    yield "the archive is as it was", products(archive) == before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder that does not exist yet")
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments, for_snakemake = parser.parse_known_args()
    work, hopmap = arguments.work.resolve(), arguments.hopmap.resolve()
    work.mkdir(parents=True)
    # Snakemake takes such names for numbers.
    missions = make_missions(work / "20310720")

    config = [
        "missions=20310720",
        "out=2031",
        f"hopmap={hopmap}",
        "pipeline=quick",
        'set=goal.y_m=-3 methods=["risk"]',
    ]
    snakefile = CHECKOUT / "pipelines/Snakefile"
    snakemake = ["snakemake", "-s", str(snakefile), "-d", str(work), "-c", "2", *for_snakemake, "--config", *config]
    subprocess.run(snakemake, check=True)
    for name, mission in missions.items():
        options = ["-o", str(work / "direct" / name), "--pipeline", "quick", "--set", "goal.y_m=-3"]
        options += ["--set", 'methods=["risk"]']
        subprocess.run([hopmap, "run", mission, *options], capture_output=True)
        expect_same(work / "2031" / name, work / "direct" / name)
    conclude(list(regenerate(work, hopmap, for_snakemake)))


if __name__ == "__main__":
    main()
