"""Changed copies of videos, made by ffmpeg."""

import subprocess
from pathlib import Path


def ffmpeg(*arguments: str | Path) -> None:
    words = [f"file:{word.resolve()}" if isinstance(word, Path) else word for word in arguments]
    subprocess.run(["ffmpeg", "-v", "error", "-nostdin", "-y", *words], check=True)


def join(videos: list[Path], target: Path, *encoding: str) -> None:
    inputs = [word for video in videos for word in ("-i", video)]
    ffmpeg(*inputs, "-filter_complex", f"concat=n={len(videos)}", *encoding, target)
