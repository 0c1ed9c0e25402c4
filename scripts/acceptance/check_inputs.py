"""Holds `hopmap info` against other readers, and scores the mission `mare` damaged and as PDS3, and a dark hop.

Usage: python3 -m scripts.acceptance.check_inputs REFERENCE WORK [--only NAME...]
"""

import argparse
import csv
import json
import shutil
import subprocess
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from scripts.acceptance.score import meets

LAUNCH = datetime(2031, 7, 20, 14, 5, 9)


class Bench:
    def __init__(self, reference: Path, work: Path, hopmap: str) -> None:
        self.reference, self.work, self.hopmap = reference, work, hopmap

    def call(self, *arguments: str | Path) -> str:
        return subprocess.run([self.hopmap, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout

    def copy_of_mare(self, name: str) -> Path:
        mare, copy = self.reference / "missions/mare", self.work / name / "mare"
        shutil.rmtree(copy, ignore_errors=True)
        for path in mare.rglob("*.*"):
            (copy / path.relative_to(mare)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy / path.relative_to(mare))
        return copy

    def meets(self, truth: Path, out: Path, target: str, mission: Path | None = None) -> bool:
        return meets(self.reference, truth, out, [target], mission)


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def info(bench: Bench) -> bool:
    """Images to the digits that the table gives, clouds to its micrometre."""
    folder, agreeing = bench.reference / "samples/formats", 0
    rows = read_rows(folder / "expected.csv")
    for row in rows:
        ours: dict[str, Any] = json.loads(bench.call("info", folder / row["file"]))
        if row["points"]:
            ours |= {f"{end}_{axis}": ours[end][k] for end in ("min", "max") for k, axis in enumerate("xyz")}
        keys = [key for key in row if row[key] and key not in ("file", "reader", "sample_type", "note")]
        relative, absolute = (0, 1e-6) if row["points"] else (1e-7, 0)
        wrong = [key for key in keys if not np.isclose(ours[key], float(row[key]), relative, absolute)]
        agreeing += not wrong
        for key in wrong:
            print(f"{row['file']}: {key} is {ours[key]}, not {row[key]}")
    print(f"info agrees with {agreeing} of {len(rows)} rows")
    return agreeing == len(rows)


def damaged(bench: Bench) -> bool:
    """Every fifth frame is lost or cut short, the tables are UTF-16 with semicolons, and all is zipped."""
    mission, out, spoiled = bench.copy_of_mare("damaged"), bench.work / "damaged/out", set()
    for table in mission.glob("*/frames.csv"):
        rows = read_rows(table)
        for k, frame in enumerate(table.parent / row["file"] for row in rows[4::5]):
            spoiled.add((table.parent.name, frame.name))
            if k % 2:
                frame.write_bytes(frame.read_bytes()[: frame.stat().st_size * k // 6])
            else:
                frame.unlink()
        lines = ["file;time_s", *(f"{row['file']};{row['time_s'].replace('.', ',')}" for row in rows)]
        table.write_bytes("\r\n".join(lines).encode("utf-16"))
    bench.call("run", shutil.make_archive(str(mission), "zip", mission.parent, mission.name), "-o", out)
    hops = json.loads((out / "summary.json").read_text())["hops"]
    named = spoiled & {(hop["name"], note["file"]) for hop in hops for note in hop["frames_skipped"]}
    print(f"the summary names {len(named)} of {len(spoiled)} bad frames", flush=True)
    return bench.meets(bench.reference / "truth/mare", out, "damaged") and named == spoiled


def pds3(bench: Bench) -> bool:
    """The labels are attached, and are all that tells the frames' times."""
    mission, out = bench.copy_of_mare("pds3"), bench.work / "pds3/out"
    for table in list(mission.glob("*/frames.csv")):
        for row in read_rows(table):
            frame = table.parent / row["file"]
            pixels = np.asarray(Image.open(frame).convert("L"))
            start, stop = (LAUNCH + timedelta(seconds=float(row["time_s"]) + side_s) for side_s in (-0.001, 0.001))
            label = (
                f"PDS_VERSION_ID = PDS3\nRECORD_TYPE = FIXED_LENGTH\nRECORD_BYTES = {pixels.shape[1]}\n^IMAGE = 2\n"
                f"START_TIME = {start.isoformat()}\nSTOP_TIME = {stop.isoformat()}\nOBJECT = IMAGE\n"
                f"LINES = {pixels.shape[0]}\nLINE_SAMPLES = {pixels.shape[1]}\nSAMPLE_TYPE = UNSIGNED_INTEGER\n"
                "SAMPLE_BITS = 8\nEND_OBJECT = IMAGE\nEND\n"
            )
            header = label.replace("\n", "\r\n").ljust(pixels.shape[1]).encode()
            frame.with_suffix(".IMG").write_bytes(header + pixels.tobytes())
            frame.unlink()
        table.unlink()
        with (table.parent / "hop.toml").open("a") as file:
            file.write(f"\nlaunch_time_utc = {LAUNCH.isoformat()}Z\n")
    bench.call("run", mission, "-o", out)
    return bench.meets(bench.reference / "truth/mare", out, "exact")


def dark(bench: Bench) -> bool:
    """One simulated hop that fills 16-bit PNGs, and the same in their lowest 10 bits, held to the same targets."""
    met = []
    for bits in (16, 10):
        folder = bench.work / f"bits_{bits}"
        scene = ["sensor.format=png", f"sensor.bits={bits}", "hops=[{heading_deg = 0, distance_m = 5}]"]
        bench.call("simulate", "terraces", "-o", folder, *(word for key in scene for word in ("--set", key)))
        bench.call("run", folder / "mission", "-o", folder / "out")
        settings = folder / "mission/mission.toml"
        met.append(bench.meets(folder / "truth", folder / "out", "exact", settings))
    return all(met)


def main() -> None:
    checks = {check.__name__: check for check in (info, damaged, pds3, dark)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", nargs="+", choices=checks, default=list(checks))
    parser.add_argument("--hopmap", default="target/release/hopmap")
    arguments = parser.parse_args()
    bench = Bench(arguments.reference, arguments.work, arguments.hopmap)
    failed = [name for name in arguments.only if not checks[name](bench)]
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
