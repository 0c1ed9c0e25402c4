// What the map and the 3D view share: gestures, lines, labels and legends.
"use strict";

/** @typedef {number[]} Vector */
/** @typedef {{drag: (x: number, y: number, isShifted: boolean) => void, zoom: (factor: number, at: Vector) => void,
 *             reset: (size: Vector) => void, draw: (pen: CanvasRenderingContext2D, size: Vector) => void}} View */

const scene = JSON.parse(document.getElementById("scene").textContent);
const [INK, WHITE, YELLOW] = [[20, 20, 20], [255, 255, 255], [240, 228, 66]];
const latest = scene.has_next_hop ? scene.hops.at(-1) : null;

/** @type {(colour: Vector) => string} */
const css = (colour) => `rgb(${colour})`;

/** Ties a section's canvas and buttons to a view. Places are in CSS pixels from the canvas's middle.
 * @type {(section: HTMLElement, view: View) => () => void} returns what asks for a new drawing */
function mount(section, view) {
  const canvas = section.querySelector("canvas");
  const pointers = new Map();
  const size = () => [canvas.clientWidth, canvas.clientHeight];
  const placeOf = (event) => [event.offsetX - size()[0] / 2, event.offsetY - size()[1] / 2];
  let isAsked = false;
  const redraw = () => {
    if (isAsked) return;
    isAsked = true;
    requestAnimationFrame(() => {
      isAsked = false;
      [canvas.width, canvas.height] = size().map((side) => Math.round(side * devicePixelRatio));
      const pen = canvas.getContext("2d");
      pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, canvas.width / 2, canvas.height / 2);
      if (canvas.width * canvas.height > 0) view.draw(pen, size());
    });
  };
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), placeOf(event)];
    if (!before) return;
    const other = [...pointers.values()].find((place) => place !== before);
    const span = (place) => Math.hypot(place[0] - other[0], place[1] - other[1]) + 1;
    if (other) view.zoom(span(now) / span(before), other);
    else view.drag(now[0] - before[0], now[1] - before[1], event.shiftKey);
    pointers.set(event.pointerId, now);
    redraw();
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    view.zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15, placeOf(event));
    redraw();
  }, { passive: false });
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }[event.key];
    if (!step) return;
    event.preventDefault();
    view.drag(...step, event.shiftKey);
    redraw();
  };
  for (const button of section.querySelectorAll("button")) {
    button.onclick = () => {
      if (Number(button.value)) view.zoom(Number(button.value), [0, 0]);
      else view.reset(size());
      redraw();
    };
  }
  view.reset(size());
  new ResizeObserver(redraw).observe(canvas);
  return redraw;
}

/** With a dark edge, which shows on any ground.
 * @type {(pen: CanvasRenderingContext2D, places: Vector[], colour: Vector, width: number) => void} */
function line(pen, places, colour, width) {
  pen.beginPath();
  places.forEach(([x, y]) => pen.lineTo(x, y));
  pen.lineCap = pen.lineJoin = "round";
  for (const [style, size] of [[INK, width + 2], [colour, width]]) {
    [pen.strokeStyle, pen.lineWidth] = [css(style), size];
    pen.stroke();
  }
}

/** @type {(pen: CanvasRenderingContext2D, place: Vector, colour: Vector, width: number) => void} */
const dot = (pen, [x, y], colour, width) => line(pen, [[x, y], [x + 0.01, y]], colour, width);

/** @type {(pen: CanvasRenderingContext2D, place: Vector, text: string) => void} */
function label(pen, [x, y], text) {
  [pen.font, pen.textAlign] = ["13px system-ui, sans-serif", "center"];
  const width = pen.measureText(text).width + 8;
  pen.fillStyle = css(INK);
  pen.fillRect(x - width / 2, y - 26, width, 18);
  pen.fillStyle = css(WHITE);
  pen.fillText(text, x, y - 12);
}

/** The flown hops and the proposed ones; `earlier` adds the sites that were chosen after earlier hops.
 * @type {(pen: CanvasRenderingContext2D, project: (place: Vector) => Vector, earlier: boolean) => void} */
function drawHops(pen, project, earlier) {
  let lastLabel = [Infinity, Infinity];
  for (const hop of scene.hops) {
    const path = hop.path_m.map(project);
    line(pen, path, YELLOW, 2.5);
    for (const { colour, path_m } of hop === latest || earlier ? [...hop.choices].reverse() : []) {
      if (hop === latest) line(pen, path_m.map(project), colour, 2);
      dot(pen, project(path_m.at(-1)), colour, hop === latest ? 11 : 6);
    }
    dot(pen, path.at(-1), WHITE, 7);
    const middle = path[path.length >> 1];
    if (Math.hypot(middle[0] - lastLabel[0], middle[1] - lastLabel[1]) > 70) label(pen, (lastLabel = middle), hop.name);
  }
}

/** @type {(pen: CanvasRenderingContext2D, size: Vector, pixelsPerMetre: number) => void} */
function scaleBar(pen, [width, height], pixelsPerMetre) {
  const longest = width / 5 / pixelsPerMetre;
  const power = 10 ** Math.floor(Math.log10(longest));
  const length = power * ([5, 2].find((step) => step * power <= longest) ?? 1);
  const [left, bottom, bar] = [24 - width / 2, height / 2 - 14, length * pixelsPerMetre];
  line(pen, [[left, bottom], [left + bar, bottom]], WHITE, 3);
  label(pen, [left + bar / 2, bottom + 2], `${Number(length.toPrecision(1))} ${scene.is_metric ? "m" : "units"}`);
}

/** @type {(section: HTMLElement, keys: [Vector, string][]) => void} */
function setLegend(section, keys) {
  const colours = new Map(scene.hops.flatMap((hop) => hop.choices).map((arc) => [arc.method, arc.colour]));
  const sites = [...colours].map(([method, colour]) => [colour, `site by ${method}`]);
  const [path, end] = scene.is_metric ? ["flight", "touchdown, or the last frame"] : ["camera's path", "last frame"];
  const items = [...keys, [YELLOW, path], [WHITE, end], ...sites].map(([colour, meaning]) => {
    const [item, swatch] = ["li", "i"].map((tag) => document.createElement(tag));
    swatch.style.background = css(colour);
    item.append(swatch, meaning);
    return item;
  });
  section.querySelector(".legend").replaceChildren(...items);
}
