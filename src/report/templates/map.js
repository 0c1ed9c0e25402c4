// The map from above, with its layers.

/** @type {(section: HTMLElement) => void} */
function showMap(section) {
  let [centre, zoom] = [[0, 0], 1];
  /** @type {(place: Vector) => Vector} */
  const project = ([x, y]) => [(x - centre[0]) * zoom, (centre[1] - y) * zoom];
  /** @type {(pixel: Vector) => Vector} */
  const placeAt = ([x, y]) => [centre[0] + x / zoom, centre[1] - y / zoom];
  const isShown = (layer) => layer.name === section.querySelector(`[name=${layer.is_mask ? "mask" : "ground"}]:checked`).value;
  const redraw = mount(section, {
    drag: (x, y) => (centre = placeAt([-x, -y])),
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
      drawHops(pen, project, true);
      if (scene.goal_m) drawGoal(pen, size, project(scene.goal_m));
      scaleBar(pen, size, zoom);
      setLegend(section, shown.flatMap((layer) => layer.legend));
    },
  });
  for (const layer of scene.layers) layer.image = Object.assign(new Image(), { onload: redraw, src: layer.source });
  section.onchange = redraw;
  const [canvas, readout] = ["canvas", "output"].map((tag) => section.querySelector(tag));
  const tellPlace = (event) => {
    const [x, y] = placeAt([event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2]);
    readout.textContent = `x ${x.toFixed(2)} m, y ${y.toFixed(2)} m`;
  };
  ["pointermove", "pointerdown"].forEach((kind) => canvas.addEventListener(kind, tellPlace));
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
