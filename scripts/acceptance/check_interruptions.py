"""Checks that runs on the sample mission resume to the same products after `kill -9` and after a full disk.

Usage: python3 -m scripts.acceptance.check_interruptions WORK [--kills 20] [--disk EMPTY_TMPFS]
"""

import argparse
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

from scripts.common.products import SAMPLE, expect_same


def kill_at_random(run: list[str], out: Path, expected: Path, duration_s: float, kills: int) -> None:
    """Each run resumes the one before. Once one gets to its end it is compared, and the next starts from nothing."""
    moments = random.Random(1)
    while kills > 0:
        process = subprocess.Popen([*run, out], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            status = process.wait(moments.uniform(0, duration_s / 2))
        except subprocess.TimeoutExpired:
            process.kill()
            status = process.wait()
        if status == -signal.SIGKILL:
            kills -= 1
            print(f"killed with {len(list(out.rglob('stage.json')))} stages done", flush=True)
        elif status == 0:
            expect_same(out, expected)
            shutil.rmtree(out)
        else:
            raise SystemExit(f"a resumed run ended with status {status}")
    subprocess.run([*run, out], capture_output=True, check=True)
    expect_same(out, expected)


def fill_disk(run: list[str], disk: Path, expected: Path) -> None:
    """A file of ballast leaves a growing share of the space that the run needs."""
    needed = sum(path.stat().st_size for path in expected.rglob("*") if path.is_file())
    out, ballast, free = disk / "out", disk / "ballast", shutil.disk_usage(disk).free
    if not needed < free < 20 * needed or any(disk.iterdir()):
        raise SystemExit(f"{disk} must be an empty file system of {needed >> 20} to {20 * needed >> 20} MiB")
    for share in (0, 0.01, 0.2, 0.5, 0.8, 0.97):
        ballast.write_bytes(bytes(int(free - share * needed)))
        stopped = subprocess.run([*run, out], capture_output=True, text=True)
        print(f"with {share:.0%} of the space: {stopped.stderr.splitlines()[-1]}", flush=True)
        if stopped.returncode != 1 or "No space left" not in stopped.stderr:
            raise SystemExit("the run did not report the full disk")
    ballast.unlink()
    subprocess.run([*run, out], capture_output=True, check=True)
    expect_same(out, expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder that does not exist yet")
    parser.add_argument("--hopmap", default="target/release/hopmap")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--disk", type=Path, help="an empty file system of about 200 MiB, such as a tmpfs, to fill")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True)
    run, expected = [arguments.hopmap, "run", str(SAMPLE), "--pipeline", "quick", "-o"], arguments.work / "undisturbed"

    durations_s = []
    for _ in range(2):
        start = time.monotonic()
        subprocess.run([*run, expected], capture_output=True, check=True)
        durations_s.append(time.monotonic() - start)
    print(f"the first run took {durations_s[0]:.2f} s, the second {durations_s[1]:.2f} s", flush=True)
    kill_at_random(run, arguments.work / "killed", expected, durations_s[0], arguments.kills)
    if arguments.disk:
        fill_disk(run, arguments.disk, expected)


if __name__ == "__main__":
    main()
