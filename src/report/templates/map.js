// The map from above, with its layers.

const ROCK = [255, 120, 200];

/** @type {(section: HTMLElement) => void} */
function showMap(section) {
  let [centre, zoom] = [[0, 0], 1];
  // The pixel that is read out: the pointer's, or the middle while the keys are used.
  let [cursor, isByKeys] = [null, false];
  const grids = {};
  const [canvas, readout] = ["canvas", "output"].map((tag) => section.querySelector(tag));
  const tell = () => (readout.textContent = cursor ? describe(placeAt(cursor), grids) : "");
  /** @type {(place: Vector) => Vector} */
  const project = ([x, y]) => [(x - centre[0]) * zoom, (centre[1] - y) * zoom];
  /** @type {(pixel: Vector) => Vector} */
  const placeAt = ([x, y]) => [centre[0] + x / zoom, centre[1] - y / zoom];
  const isShown = (layer) => layer.name === section.querySelector(`[name=${layer.is_mask ? "mask" : "ground"}]:checked`).value;
  const redraw = mount(section, {
    drag: (x, y) => (centre = placeAt([-x, -y])),
    step(x, y, isShifted) {
      [cursor, isByKeys] = [[0, 0], true];
      centre = placeAt([-x, -y].map((pixels) => pixels / (isShifted ? 20 : 1)));
    },
    zoom(factor, at) {
      const fixed = placeAt(at);
      zoom = Math.min(Math.max(zoom * factor, 1e-3), 1e5);
      centre = [fixed[0] - at[0] / zoom, fixed[1] + at[1] / zoom];
    },
    reset(size) {
      const places = scene.hops.flatMap((hop) => [hop.path_m[0], hop.path_m.at(-1), ...hop.choices.map((arc) => arc.path_m.at(-1))]);
      const ends = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...places.map((place) => place[axis]))));
      const spans = ends.map(([low, high]) => high - low);
      const margin = 1.5 * Math.hypot(...spans) / (scene.hops.length + 1) + 0.1;
      centre = ends.map(([low, high]) => (low + high) / 2);
      zoom = Math.min(...spans.map((span, axis) => size[axis] / (span + margin))) || 1;
    },
    draw(pen, size) {
      const shown = scene.layers.filter(isShown);
      pen.imageSmoothingEnabled = false;
      for (const { image, corners_m } of shown.filter((layer) => layer.image.complete)) {
        const [[left, bottom], [right, top]] = corners_m.map(project);
        pen.drawImage(image, left, top, right - left, bottom - top);
      }
      const hasRocks = section.querySelector("[name=rocks]")?.checked;
      if (hasRocks) drawRocks(pen, size, project, zoom);
      drawHops(pen, project, true);
      if (scene.goal_m) drawGoal(pen, size, project(scene.goal_m));
      if (isByKeys) [[[-9, 0], [9, 0]], [[0, -9], [0, 9]]].forEach((arm) => line(pen, arm, WHITE, 1));
      scaleBar(pen, size, zoom);
      const hasEarlierSites = scene.hops.some((hop) => hop !== latest && hop.choices.length);
      const marks = [hasRocks && [ROCK, "rock over the limit", "ring"], hasEarlierSites && [GREY, "site after an earlier hop", "ring"]];
      setLegend(section, [...shown.flatMap((layer) => layer.legend), ...marks.filter(Boolean)]);
      tell();
    },
  });
  for (const layer of scene.layers) layer.image = Object.assign(new Image(), { onload: redraw, src: layer.source });
  const unpackAll = Object.entries(scene.grids).map(async ([name, grid]) => (grids[name] = await unpack(grid)));
  Promise.all(unpackAll).then(tell);
  section.onchange = redraw;
  const follow = (event) => {
    if (isByKeys) redraw();
    [cursor, isByKeys] = [[event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2], false];
    tell();
  };
  ["pointermove", "pointerdown"].forEach((kind) => canvas.addEventListener(kind, follow));
  canvas.onfocus = () => {
    if (canvas.matches(":focus-visible")) [cursor, isByKeys] = [[0, 0], true];
    redraw();
  };
}

/** A rock gets its ring once that can be made out, and its height once there is room for it.
 * @type {(pen: CanvasRenderingContext2D, size: Vector, project: (place: Vector) => Vector, zoom: number) => void} */
function drawRocks(pen, [width, height], project, zoom) {
  [pen.strokeStyle, pen.lineWidth] = [css(ROCK), 1.2];
  for (const rock of scene.rocks_m) {
    const [[x, y], radius] = [project(rock), zoom * rock[2] / 2];
    if (Math.abs(x) > width / 2 + radius || Math.abs(y) > height / 2 + radius || radius < 2) continue;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.stroke();
    if (radius > 14) label(pen, [x, y - radius + 6], `${Number(rock[3].toPrecision(2))} m`);
  }
}

/** A goal outside the view is named at the edge, in its direction.
 * @type {(pen: CanvasRenderingContext2D, size: Vector, goal: Vector) => void} */
function drawGoal(pen, [width, height], [x, y]) {
  const beyond = Math.max(Math.abs(x) / (width / 2 - 45), Math.abs(y) / (height / 2 - 30));
  if (beyond <= 1) dot(pen, [x, y], [204, 121, 167], 11);
  const arrow = "→↘↓↙←↖↑↗"[Math.round(Math.atan2(y, x) * 4 / Math.PI + 8) % 8];
  label(pen, [x, y].map((value) => value / Math.max(beyond, 1)), beyond > 1 ? `goal ${arrow}` : "goal");
}

if (scene.layers.length) showMap(document.getElementById("map"));
