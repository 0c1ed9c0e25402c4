"""The program and the folders that all benchmarks use."""

from dataclasses import dataclass
from pathlib import Path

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
