"""Checks that every relative link in the checkout's Markdown files leads to a file, and to a heading if it names one.

Usage: python3 -m scripts.acceptance.check_links [FOLDER]
"""

import argparse
import re
import subprocess
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

FENCED_BLOCK = re.compile(r"(?ms)^```.*?^```")
CODE_SPAN = re.compile(r"`[^`\n]*`")
HEADING = re.compile(r"(?m)^#{1,6} +(.+)$")
LINK_TARGET = re.compile(r"\]\(([^)\s]+)[^)]*\)")


def markdown_files(folder: Path) -> list[Path]:
    """The files that Git tracks or would track, so that build and output folders are left out."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.md"]
    names = subprocess.check_output(command, cwd=folder, text=True).split("\0")
    return sorted({folder / name for name in names if (folder / name).is_file()})


def prose(page: Path) -> str:
    return FENCED_BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page: Path) -> set[str]:
    """The anchors that GitHub makes of the headings. It numbers a heading that repeats."""
    slugs = Counter(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in HEADING.findall(prose(page)))
    return {f"{slug}-{repeat}" if repeat else slug for slug, count in slugs.items() for repeat in range(count)}


def broken_links(page: Path) -> Iterator[str]:
    for link in LINK_TARGET.findall(CODE_SPAN.sub("", prose(page))):
        parts = urlsplit(link)
        if parts.scheme or parts.netloc:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        if not target.exists():
            yield f"{page}: {link}: no such file"
        elif parts.fragment and target.suffix == ".md" and unquote(parts.fragment) not in anchors(target):
            yield f"{page}: {link}: no such heading"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    pages = markdown_files(parser.parse_args().folder)
    problems = [problem for page in pages for problem in broken_links(page)]
    if problems or not pages:
        raise SystemExit("\n".join(problems) or "no Markdown file was found")
    print(f"the links of {len(pages)} pages hold")


if __name__ == "__main__":
    main()
