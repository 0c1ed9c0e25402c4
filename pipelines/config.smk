"""The settings that both workflows take from `--config`."""

import re
import shlex
from pathlib import Path


def split_settings(text: str) -> list[str]:
    """Splits at the spaces outside quotes and brackets. Only quotes around a whole setting are taken off."""
    words = re.findall(r"""(?:"(?:\\.|[^"])*"|'[^']*'|\[[^]]*]|\S)+""", text)
    return [shlex.split(word)[0] if word[0] in "'\"" or '\\"' in word else word for word in words]


# Snakemake makes a number of any value that looks like one.
CONFIG = {key: str(value) for key, value in config.items()}
HOPMAP = CONFIG.get("hopmap", "hopmap")
OUT = Path(CONFIG.get("out", "outputs"))
JOBS = OUT / ".jobs" / "{mission}"
SETTINGS = [word for setting in split_settings(CONFIG.get("set", "")) for word in ("--set", setting)]
