"""Opens a report in headless Chromium and works its map and 3D view. It saves screenshots at two widths in OUT.

Usage: python3 -m scripts.acceptance.check_report OUT [--mission datasets/sample] [--hopmap target/release/hopmap]
"""

import shutil
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from scripts.common.results import Checks, conclude, mission_arguments, run_json

HOSTILE_NAME = "<img src=x onerror=alert(1)>"
MAX_BYTES = 15e6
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
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        return page.locator(f"#{section} canvas").evaluate("canvas => canvas.toDataURL()")

    before = drawing()
    action()
    return drawing() != before


def drag(page: Page, section: str) -> None:
    canvas = page.locator(f"#{section} canvas")
    canvas.drag_to(canvas, source_position={"x": 100, "y": 200}, target_position={"x": 190, "y": 230})


def work(page: Page) -> Checks:
    yield "the answer names the hop as text", HOSTILE_NAME in page.inner_text("#answer h2")
    yield "so does its section", HOSTILE_NAME in page.inner_text(".hop[open] > summary")
    yield "no image comes from the name", page.locator("img[src=x]").count() == 0
    yield "the page fits the width", page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    yield "every picture shows", page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    yield "nothing changes unasked", not changes(page, "map", lambda: None)
    yield "a doubt is told once", page.inner_text("#answer").count("[launch_point_unknown]") <= 1
    yield "the map opens with the recommended mask", page.locator("input[value=risk]").is_checked()
    shrink = page.locator("#answer img").evaluate("image => image.width / Math.min(image.naturalWidth, innerWidth)")
    yield "the choice's picture is as large as it can be", shrink > 0.9
    for layer in ["hillshade", "slope", "uncertainty", "orthoimage", "protrusion", "normals", "risk"]:
        yield f"the layer {layer} switches", changes(page, "map", page.locator(f"input[value={layer}]").check)
    yield "the legend follows", "safe to aim at" in page.inner_text("#map .legend")
    yield "the map pans", changes(page, "map", lambda: drag(page, "map"))
    yield "it zooms", changes(page, "map", page.locator("#map").get_by_label("Zoom in").click)
    yield "it gives the place under the pointer", " m, y " in page.inner_text("#map output")
    yield "the 3D view turns", changes(page, "cloud", lambda: drag(page, "cloud"))
    for section in ["map", "cloud"]:
        page.locator(f"#{section}").get_by_label("Reset the view").click()


def visit(browser: Browser, report: Path, screen: str, out: Path) -> Checks:
    page = browser.new_page(viewport={"width": SCREENS[screen][0], "height": SCREENS[screen][1]}, offline=True)
    faults: list[str] = []
    requests: list[str] = []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("dialog", lambda dialog: dialog.dismiss())
    page.on("dialog", lambda dialog: faults.append(f"a dialog: {dialog.message}"))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.resolve().as_uri())
    yield from work(page)
    page.screenshot(path=out / f"{screen}.png", full_page=True)
    yield f"no console message or dialog {faults}", not faults
    yield "no request but for the page", len([url for url in requests if not url.startswith("data:")]) == 1


def main() -> None:
    arguments = mission_arguments(__doc__)
    report = process(arguments.hopmap, arguments.mission, arguments.out)
    checks = [(f"the page has {report.stat().st_size / 1e6:.1f} MB", report.stat().st_size < MAX_BYTES)]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for screen in SCREENS:
            checks += [(f"{screen}: {name}", holds) for name, holds in visit(browser, report, screen, arguments.out)]
    conclude(checks)


if __name__ == "__main__":
    main()
