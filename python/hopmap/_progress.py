"""What a run tells of its work."""

import sys
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Progress:
    """One event of a run. As text, it is a line like those of the command."""

    kind: Literal["started", "finished", "reused", "warning"]
    stage: str | None
    """None for a warning."""
    hop: str | None
    """None for a stage of the whole mission."""
    seconds: float | None
    """The time that a finished stage took."""
    warning: str | None

    def __str__(self) -> str:
        if self.kind == "warning":
            return f"warning: {self.warning}"
        outcome = self.kind if self.seconds is None else f"{self.seconds:.2f} s"
        return f"{self.hop or 'all hops':<10} {self.stage:<8} {outcome:>8}"


def show(event: Progress) -> None:
    """Prints through Python's own standard error, which a notebook shows."""
    if event.kind != "started":
        print(event, file=sys.stderr, flush=True)
