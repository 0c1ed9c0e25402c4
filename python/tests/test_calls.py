"""Running, stopping, choosing, and wrong calls."""

import _thread
import fcntl
import signal
import subprocess
import sys
import threading
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import hopmap

COMMAND = Path(sys.executable).with_name("hopmap")


def test_the_command_gives_the_same_files_and_its_exit_status(sample, results, tmp_path):
    subprocess.run([COMMAND, "run", sample, "-o", tmp_path, "--pipeline", "quick", "-j", "1"], check=True)
    for name in ["trajectory.csv", "map/ortho.tif"]:
        assert (tmp_path / name).read_bytes() == (results.path / name).read_bytes()
    assert subprocess.check_output([COMMAND, "--version"], text=True).split()[1] == version("hopmap")
    assert hopmap.__version__ == version("hopmap")
    for wrong in [["run", tmp_path / "absent", "-o", tmp_path], ["walk"]]:
        assert subprocess.run([COMMAND, *wrong]).returncode == 2


@pytest.fixture
def heeds_ctrl_c():
    """A shell starts its background jobs with Ctrl-C ignored, and Python keeps that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeds_ctrl_c")
def test_ctrl_c_from_another_thread_stops_a_run_which_then_resumes(sample, results, tmp_path):
    has_begun, events = threading.Event(), []

    def note(event):
        events.append(event)
        if (event.kind, event.stage) == ("started", "dense"):
            has_begun.set()

    # The thread can run only while the GIL is released.
    threading.Thread(target=lambda: has_begun.wait() and _thread.interrupt_main(), daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        hopmap.run(sample, tmp_path, pipeline="quick", progress=note)
    assert not (tmp_path / "report.html").exists()
    with pytest.raises(hopmap.InputError, match="did not end"):
        hopmap.open(tmp_path)

    events.clear()
    hopmap.run(sample, tmp_path, pipeline="quick", progress=note)
    assert ("reused", "dense") in [(event.kind, event.stage) for event in events]
    assert (tmp_path / "map/cloud.ply").read_bytes() == (results.path / "map/cloud.ply").read_bytes()


@pytest.mark.parametrize("change", [{"hopper.max_slope_deg": 9}, {"gravity_mps2": 3}])
def test_a_failing_listener_stops_a_run_whose_old_command_is_then_withheld(sample, out, change):
    def fail(event):
        if event.kind == "started":
            raise LookupError

    with pytest.raises(LookupError):
        hopmap.run(sample, out, pipeline="quick", set=change, progress=fail)
    with pytest.raises(hopmap.InputError, match="did not end"):
        hopmap.open(out)


def test_a_run_that_is_stopped_while_it_waits_for_the_lock_changes_nothing(out):
    def interrupt(event):
        if "waiting" in str(event):
            raise KeyboardInterrupt

    with (out / ".lock").open() as lock, pytest.raises(KeyboardInterrupt):
        fcntl.flock(lock, fcntl.LOCK_EX)
        hopmap.run(None, out, set={"hopper.max_slope_deg": 9}, progress=interrupt)
    assert hopmap.open(out).next_hop


def test_progress_is_printed_unless_it_is_turned_off(out, capfd):
    hopmap.run(None, out, progress=False)
    assert capfd.readouterr() == ("", "")
    results = hopmap.run(None, out, start_at="report", set={"name": '1 "é"\n'})
    printed = capfd.readouterr().err
    assert "hop_01     dense      reused" in printed and "all hops   report" in printed
    assert results.summary["mission"] == '1 "é"\n'


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"set": {"hopper.max_slop_deg": 15}}, "did you mean `max_slope_deg`"),
        ({"set": {"hopper.max_slope_deg": None}}, "hopper.max_slope_deg must be a number"),
        ({"set": {"hopper.max_slope_deg": float("nan")}}, "max_slope_deg"),
        ({"until": "dens"}, "did you mean `dense`"),
        ({"hops": "hop_9"}, "no such hop"),
        ({"threads": -1}, "at least 1"),
        ({"pipeline": "fastest"}, "fastest"),
    ],
)
def test_a_wrong_call_names_its_cause(sample, tmp_path, options, cause):
    with pytest.raises(hopmap.InputError, match=cause):
        hopmap.run(sample, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_what_is_no_output_folder_is_named(sample, tmp_path):
    for path in [sample, tmp_path / "absent"]:
        with pytest.raises(hopmap.InputError, match=f"{path.name}: this is no output folder"):
            hopmap.open(path)


def test_a_site_on_an_array_avoids_a_wall_and_obeys_ballistics(sample):
    x_m, y_m = np.mgrid[-9:9:0.04, -9:9:0.04].reshape(2, -1)
    points_m = np.array([x_m, y_m, np.where(x_m > 5, 1.5 * (x_m - 5), 0)], np.float32).T
    points_m[7] = np.nan
    choices = hopmap.site(points_m, at_m=(0, 0), goal_m=np.array([30, 0]), mission=sample)
    assert [choice.method for choice in choices] == ["risk", "protrusion", "normals"]
    site = choices[0].site
    angle_rad = np.radians(site.launch_angle_deg)
    assert 2 < site.place_m[0] < 5
    assert site.speed_mps**2 * np.sin(2 * angle_rad) / 1.62 == pytest.approx(site.distance_m, rel=1e-2)

    hopper = {"radius_m": 0.12, "launch_angle_deg": 60, "min_hop_m": 2, "max_hop_m": 7, "max_slope_deg": 20}
    hopper |= {"max_rock_m": 0.1, "angle_sigma_deg": 1, "speed_sigma_mps": 0.03, "position_sigma_m": 0.05}
    settings = {"gravity_mps2": 1.62, "hopper": hopper, "methods": ["risk"]}
    (same,) = hopmap.site(points_m, at_m=[0, 0], goal_m=[30, 0], set=settings)
    assert same.site.speed_mps == site.speed_mps
    for wrong, cause in [(points_m.T, "N x 3"), (np.empty((0, 3)), "no points"), ("absent.ply", "absent.ply")]:
        with pytest.raises(hopmap.InputError, match=cause):
            hopmap.site(wrong, at_m=(0, 0), mission=sample)


def test_the_example_plots_both_methods(checkout, sample, tmp_path):
    script = checkout / "python/examples/compare_methods.py"
    printed = subprocess.check_output([sys.executable, script, sample, tmp_path], text=True)
    assert [line.split(":")[0] for line in printed.splitlines()] == ["protrusion", "normals", "Plot"]
    assert (tmp_path / "methods.png").read_bytes().startswith(b"\x89PNG")
