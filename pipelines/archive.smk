"""Makes the maps of many stored output folders again, and ends with one table of what changed and what failed.

    snakemake -s pipelines/archive.smk --cores 8 --config archive=FOLDER out=FOLDER set=map.cell_m=0.1

The archive is only read. docs/reference/archives.md lists the settings.
"""

import csv
import json
import shutil
import subprocess
from pathlib import Path

from snakemake.exceptions import WorkflowError

if "archive" not in config:
    raise WorkflowError("give the folder of stored output folders, as in --config archive=FOLDER")


include: "config.smk"


ARCHIVE = Path(CONFIG["archive"])
NAMES = sorted(path.name for path in ARCHIVE.iterdir() if path.is_dir() and not path.name.startswith("."))
OPTIONS = [*(["--pipeline", CONFIG["pipeline"]] if "pipeline" in CONFIG else []), *SETTINGS]
COLUMNS = ["mission", "status", "cause", "settings", "pose_shift_m", "gained_m2", "lost_m2", "height_change_m"]
COLUMNS += ["command", "site_moved_m", "old_risk", "new_risk"]
if not NAMES:
    raise WorkflowError(f"{ARCHIVE} holds no folder")
if OUT.resolve().is_relative_to(ARCHIVE.resolve()):
    raise WorkflowError(f"{OUT} lies in the archive, which is never written to")


def regenerate(name: str, threads: int, log: Path) -> dict[str, object]:
    """A folder's row of the table. A folder that fails must not stop the others, so its cause goes there too."""
    stored, copy = ARCHIVE / name, OUT / name
    if not (stored / "mission.json").is_file():
        return {"status": "failed", "cause": "it is no output folder of hopmap run"}
    if copy.exists() and not (copy / "mission.json").is_file() and any(copy.iterdir()):
        return {"status": "failed", "cause": f"{copy} is in the way"}
    shutil.copytree(stored, copy, copy_function=shutil.copyfile, dirs_exist_ok=True)
    # An archive is often read-only, and its folders' modes are copied.
    for folder in [copy, *(path for path in copy.rglob("*") if path.is_dir())]:
        folder.chmod(folder.stat().st_mode | 0o700)

    calls = [["run", "-o", copy, "--from", "align", *OPTIONS], ["diff", stored, copy]]
    results = []
    for call in calls:
        done = subprocess.run([HOPMAP, *call, "--json", "-j", str(threads)], capture_output=True, text=True)
        with log.open("a") as file:
            file.write(done.stderr)
        if done.returncode not in (0, 3) or not done.stdout:
            errors = [line for line in done.stderr.splitlines() if line.startswith("error")]
            return {"status": "failed", "cause": "; ".join(errors) or f"status {done.returncode}"}
        results.append(json.loads(done.stdout))
    return described(*results)


def described(summary: dict, difference: dict) -> dict[str, object]:
    failures = [f"{hop['name']}: {hop['failure']['cause']}" for hop in summary["hops"] if hop["failure"]]
    ground, command = difference["ground"] or {}, difference["command"] or {}
    old, new = ((command.get(side) or {}).get("site") or {} for side in ("old", "new"))
    return {
        "status": "some hops failed" if failures else "same" if difference["is_same"] else "changed",
        "cause": "; ".join(failures),
        "settings": " ".join(change["name"] for change in difference["settings"] if change["old"] is not None),
        "pose_shift_m": max((hop["shift_m"] for hop in difference["poses"]), default=0),
        "gained_m2": ground.get("gained_m2", 0),
        "lost_m2": ground.get("lost_m2", 0),
        "height_change_m": ground.get("median_m", 0),
        "command": "same" if not command else "changed" if bool(old) == bool(new) else "gained" if new else "lost",
        "site_moved_m": abs(complex(new["x_m"] - old["x_m"], new["y_m"] - old["y_m"])) if old and new else None,
        "old_risk": old.get("expected_risk", old.get("risk")),
        "new_risk": new.get("expected_risk", new.get("risk")),
    }


def cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula is defused."""
    if isinstance(value, float):
        return round(value, 5)
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


wildcard_constraints:
    mission="[^/]+",


rule table:
    input:
        expand(JOBS / "change.json", mission=NAMES),
    output:
        OUT / "changes.csv",
    localrule: True
    run:
        with open(output[0], "w", newline="", encoding="utf-8") as file:
            table = csv.DictWriter(file, COLUMNS)
            table.writeheader()
            for name, path in zip(NAMES, input):
                row = {"mission": name, **json.loads(Path(path).read_text())}
                table.writerow({key: cell(value) for key, value in row.items()})


rule folder:
    output:
        JOBS / "change.json",
    log:
        JOBS / "regenerate.log",
    params:
        options=OPTIONS,
        last_change=lambda wildcards: max(path.stat().st_mtime_ns for path in [ARCHIVE / wildcards.mission, *(ARCHIVE / wildcards.mission).glob("*")]),
    threads: 4
    run:
        Path(output[0]).write_text(json.dumps(regenerate(wildcards.mission, threads, Path(log[0]))))
