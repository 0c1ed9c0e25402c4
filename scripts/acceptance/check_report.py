"""Opens reports in headless Chromium, works their map and 3D view, and prints one. It saves screenshots in OUT.

Usage: python3 -m scripts.acceptance.check_report OUT [--mission datasets/sample] [--hopmap target/release/hopmap]
"""

import io
import json
import re
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

from scripts.common.results import Checks, conclude, mission_arguments, run_json

HOSTILE_NAME = "<img src=x onerror=alert(1)>"
MAX_BYTES = 15e6
# A4 less Chromium's margins, in CSS pixels.
PAPER_PX = 718
RED_DISC = """canvas => {
    const pen = canvas.getContext("2d");
    pen.fillStyle = "red";
    pen.beginPath();
    pen.arc(0, 0, 100, 0, 7);
    pen.fill();
}"""
# Settings that give a page another outcome, with the words that it must then begin with.
OUTCOMES = {
    "failed hop": ([], "No next hop was chosen"),
    "no command": (["--set", "hopper.max_rock_m=0.01"], "Do not hop"),
    "no scale": (["--pipeline", "photos"], "lengths are not metres"),
    "many doubts": (["--set", "gravity_mps2=3.7", "--set", "hopper.launch_angle_deg=40"], "DOUBT in"),
}
SCREENS = {"laptop": (1366, 768), "phone": (390, 844)}


def process(hopmap: Path, mission: Path, out: Path) -> Path:
    """The report of a copy of the mission whose last hop has the hostile name."""
    copy = out / "mission"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(mission, copy)
    hops = sorted(path for path in copy.iterdir() if path.is_dir())
    for number, hop in enumerate(hops[:-1]):
        hop.rename(copy / f"{number}")
    hops[-1].rename(copy / HOSTILE_NAME)
    run_json(hopmap, "run", copy, "-o", out / "results", "--set", "name=</script></title><!--")
    return out / "results/report.html"


def changes(page: Page, section: str, action: Callable[[], object]) -> bool:
    def drawing() -> object:
        settle(page)
        return page.locator(f"#{section} canvas").evaluate("canvas => canvas.toDataURL()")

    before = drawing()
    action()
    return drawing() != before


def drag(page: Page, section: str) -> None:
    canvas = page.locator(f"#{section} canvas")
    canvas.drag_to(canvas, source_position={"x": 100, "y": 200}, target_position={"x": 190, "y": 230})


def settle(page: Page) -> None:
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def is_read_right(page: Page, results: Path) -> bool:
    """Whether the map's readout gives what the rasters hold at its place, which it rounds to a centimetre."""
    settle(page)
    told = re.match(r"x (\S+) m, y (\S+) m · height (\S+) m · slope (\d+)°", page.inner_text("#map output"))
    if not told:
        return False
    x_m, y_m, *values = map(float, told.groups())
    corners = [(x_m + across, y_m + up) for across in (-0.005, 0.005) for up in (-0.005, 0.005)]
    with rasterio.open(results / "map/dem.tif") as heights, rasterio.open(results / "map/slope.tif") as slopes:
        held = np.hstack([list(heights.sample(corners)), list(slopes.sample(corners))])
    return bool((abs(held - values) <= [0.008, 0.51]).all(1).any())


def walk_to(page: Page, place_m: list[float]) -> None:
    """Moves the map's cross to a place by the keys alone."""
    for step in ["", "Shift+"]:
        for axis, keys in enumerate([("ArrowLeft", "ArrowRight"), ("ArrowDown", "ArrowUp")]):
            ways: list[bool] = []
            while len(set(ways)) < 2 and len(ways) < 60:
                settle(page)
                ways.append(float(re.findall(r"[xy] (\S+) m", page.inner_text("#map output"))[axis]) < place_m[axis])
                page.keyboard.press(step + keys[ways[-1]])


def read_map(page: Page, results: Path) -> Checks:
    canvas, site = page.locator("#map canvas"), json.loads((results / "command.json").read_text())["site"]
    canvas.hover()
    page.wait_for_function("() => document.querySelector('#map output').textContent.includes('height')")
    yield "the pointer reads height and slope", is_read_right(page, results)
    page.locator("[name=rocks]").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("+")
    walk_to(page, [site["x_m"], site["y_m"]])
    yield "so do the keys", is_read_right(page, results)
    risk = re.search(r"risk of aiming here \D*([\d.]+)%", page.inner_text("#map output"))
    yield "the site's risk is read there", risk is not None and abs(float(risk[1]) - 100 * site["risk"]) < 0.2
    colours = page.locator("#map .legend i").evaluate_all("keys => keys.map(key => key.style.color)")
    yield "no two keys of the legend share a colour", len(set(colours)) == len(colours) > 5
    before = page.evaluate("scrollY")
    page.mouse.wheel(0, 60)
    page.wait_for_timeout(300)
    yield "the wheel scrolls the page", page.evaluate("scrollY") > before


def enlarge(page: Page) -> Checks:
    picture = page.locator(".hop[open] figure").last
    actions: dict[str, Callable[[], None]] = {"a tap": picture.tap, "Enter": lambda: picture.press("Enter")}
    for how, action in actions.items():
        action()
        box = page.locator("dialog").bounding_box()
        yield (
            f"{how} enlarges a picture within view",
            box is not None and 0 <= box["y"] < page.evaluate("innerHeight") / 2,
        )
        page.keyboard.press("Escape")
        yield "Escape closes it", page.locator("dialog").is_hidden()


def print_page(page: Page, pdf: Path) -> Checks:
    page.pdf(path=pdf, format="A4", margin=dict(left="1cm", right="1cm", top="1cm", bottom="1cm"))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PAPER_PX, "height": 1000})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    settle(page)
    canvas = page.locator("#map canvas")
    canvas.evaluate(RED_DISC)
    pixels = np.asarray(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB"))
    rows, columns = np.nonzero((pixels == [255, 0, 0]).all(2))
    yield "in print, a circle on the map is round", len(rows) > 0 and abs(int(np.ptp(rows) - np.ptp(columns))) <= 2
    widest = page.locator("table").evaluate_all("all => Math.max(...all.map(it => it.getBoundingClientRect().right))")
    yield "tables are whole", widest <= PAPER_PX
    yield "the first hop is open", page.locator(".hop table").first.is_visible()


def work(page: Page) -> Checks:
    yield "the answer names the hop as text", HOSTILE_NAME in page.inner_text("#answer h2")
    yield "so does its section", HOSTILE_NAME in page.inner_text(".hop[open] > summary")
    yield "no image comes from the name", page.locator("img[src=x]").count() == 0
    yield "the page fits the width", page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    yield "every picture shows", page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    yield "nothing changes unasked", not changes(page, "map", lambda: None)
    yield "a doubt is told once", page.inner_text("#answer").count("[launch_point_unknown]") <= 1
    yield "the limit stands beside the risk", "limit 1%" in page.inner_text(".command")
    yield "the checks are listed", "no doubt in the 1 of 2 hops" in page.inner_text("#checks")
    yield "the bounce is stated", "from the touchdown of 0." in page.inner_text(".hop[open]")
    yield "the map opens with the recommended mask", page.locator("input[value=risk]").is_checked()
    shrink = page.locator("#answer img").evaluate("image => image.width / Math.min(image.naturalWidth, innerWidth)")
    yield "the choice's picture is as large as it can be", shrink > 0.9
    for layer in ["elevation", "hillshade", "slope", "uncertainty", "orthoimage", "protrusion", "normals", "risk"]:
        yield f"the layer {layer} switches", changes(page, "map", page.locator(f"input[value={layer}]").check)
    yield "the legend follows", "safe to aim at" in page.inner_text("#map .legend")
    yield "the map pans", changes(page, "map", lambda: drag(page, "map"))
    yield "it zooms", changes(page, "map", page.locator("#map").get_by_label("Zoom in").click)
    yield "it gives the place under the pointer", " m, y " in page.inner_text("#map output")
    yield "the 3D view turns", changes(page, "cloud", lambda: drag(page, "cloud"))
    for section in ["map", "cloud"]:
        page.locator(f"#{section}").get_by_label("Reset the view").click()


def other_outcome(hopmap: Path, name: str, out: Path) -> Path:
    """The report of the same mission with one of `OUTCOMES`."""
    mission, results = (out / name.replace(" ", "-") / part for part in ("mission", "results"))
    shutil.rmtree(mission.parent, ignore_errors=True)
    shutil.copytree(out / "mission", mission)
    shutil.copytree(out / "results", results)
    if name == "failed hop":
        for frame in (mission / HOSTILE_NAME).glob("*.jpg"):
            frame.write_bytes(b"lost")
    subprocess.run([hopmap, "run", mission, "-o", results, *OUTCOMES[name][0]], capture_output=True, check=False)
    return results / "report.html"


def visit(browser: Browser, report: Path, screen: str, outcome: str | None) -> Checks:
    """Without an `outcome` the page has a command, and all of it is worked."""
    width, height = SCREENS[screen]
    page = browser.new_page(viewport={"width": width, "height": height}, offline=True, has_touch=True)
    out = report.parent.parent
    faults: list[str] = []
    requests: list[str] = []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("dialog", lambda dialog: dialog.dismiss())
    page.on("dialog", lambda dialog: faults.append(f"a dialog: {dialog.message}"))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.resolve().as_uri())
    if outcome is None:
        yield from work(page)
        yield from read_map(page, report.parent)
        yield from enlarge(page)
    else:
        yield f"{outcome}: the page says so", OUTCOMES[outcome][1] in page.inner_text("#answer")
        yield f"{outcome}: it fits the width", page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    settle(page)
    page.screenshot(path=out / f"{screen}.png", full_page=True)
    if outcome is None:
        yield from print_page(page, out / f"{screen}.pdf")
    yield f"no console message or dialog {faults}", not faults
    yield "no request but for the page", len([url for url in requests if not url.startswith("data:")]) == 1


def main() -> None:
    arguments = mission_arguments(__doc__)
    report = process(arguments.hopmap, arguments.mission, arguments.out)
    checks = [(f"the page has {report.stat().st_size / 1e6:.1f} MB", report.stat().st_size < MAX_BYTES)]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for outcome in [None, *OUTCOMES]:
            page = report if outcome is None else other_outcome(arguments.hopmap, outcome, arguments.out)
            for screen in SCREENS:
                checks += [(f"{screen}: {name}", holds) for name, holds in visit(browser, page, screen, outcome)]
    conclude(checks)


if __name__ == "__main__":
    main()
