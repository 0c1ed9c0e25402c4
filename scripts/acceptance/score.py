"""Holds an output folder to the reference scorer's targets.

Usage: python3 -m scripts.acceptance.score REFERENCE TRUTH OUT TARGETS... [--mission MISSION_TOML]

The scorer flies thousands of launches for each method that it finds, so it is shown only the methods that the targets
name. A target whose figure is missing counts as missed.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path


def link_without_other_methods(out: Path, view: Path, methods: set[str]) -> None:
    for file in (path.relative_to(out) for path in out.rglob("*") if path.is_file()):
        if file.parent.parent.name != "landing" or file.parent.name in methods:
            (view / file).parent.mkdir(parents=True, exist_ok=True)
            (view / file).symlink_to((out / file).resolve())


def meets(reference: Path, truth: Path, out: Path, targets: list[str], mission: Path | None = None) -> bool:
    limits = tomllib.loads((reference / "targets.toml").read_text())
    methods = {figure.split(".")[0] for name in targets for figure in limits[name] if "." in figure}
    with tempfile.TemporaryDirectory() as view:
        link_without_other_methods(out, Path(view), methods)
        options: list[str | Path] = ["--mission", mission] if mission else []
        scorer = reference / "tools/score.py"
        return subprocess.run([sys.executable, scorer, truth, view, *options, "--targets", *targets]).returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ["reference", "truth", "out", "--mission"]:
        parser.add_argument(name, type=Path)
    parser.add_argument("targets", nargs="+")
    arguments = parser.parse_args()
    sys.exit(not meets(arguments.reference, arguments.truth, arguments.out, arguments.targets, arguments.mission))


if __name__ == "__main__":
    main()
