"""What the scripts that compare output folders share."""

import hashlib
import json
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
SAMPLE = CHECKOUT / "datasets/sample"


def products(out: Path) -> dict[str, str]:
    """The hash of every file, with the timings taken out of those that hold any."""
    hashes = {}
    for path in out.rglob("*"):
        # The folder's record holds the hash of the summary, timings and all. The commands tell of earlier runs.
        if path.is_file() and path.name != "record.json" and path.parent.name != "commands":
            content = path.read_bytes()
            if path.name in ("stage.json", "summary.json"):
                content = json.dumps(json.loads(content, object_hook=lambda table: table | {"seconds": 0})).encode()
            hashes[str(path.relative_to(out))] = hashlib.sha256(content).hexdigest()
    return hashes


def expect_same(out: Path, expected: Path) -> None:
    ours, theirs = products(out), products(expected)
    differing = sorted({name for name, _ in ours.items() ^ theirs.items()})
    if differing or not ours:
        raise SystemExit(f"{out} differs from {expected} in {differing}")
    print(f"{out}: {len(ours)} files as in {expected}", flush=True)
