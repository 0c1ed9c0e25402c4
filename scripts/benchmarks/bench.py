"""The program and the folders that all benchmarks use."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from scripts.common.results import as_flags
from scripts.common.timing import Measured, measure

Figures = dict[str, float]


@dataclass
class Bench:
    hopmap: Path
    reference: Path
    out: Path

    def run(self, mission: Path, name: str, *flags: str, threads: int = 2) -> Measured:
        out = self.out / name
        return measure([self.hopmap, "run", mission, "-o", out, "--json", "-j", str(threads), *flags], out)

    def rendered(self, scene: str, name: str, changes: list[str]) -> Path:
        """The folder of a changed built-in scene, with `mission` and `truth`. It is rendered only once."""
        folder = self.out / f"{name}-scene"
        if not (folder / "truth/truth.json").exists():
            flags = as_flags(changes)
            subprocess.run([self.hopmap, "simulate", scene, "-o", folder, *flags], check=True, capture_output=True)
        return folder

    def size_mb(self, name: str) -> float:
        return sum(path.stat().st_size for path in (self.out / name).rglob("*") if path.is_file()) / 1e6
