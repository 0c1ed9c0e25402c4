// What the map tells of a place.

/** Unpacks a grid as `readout.rs` describes it, and gives its value at a place, or null.
 * @type {(grid: object) => Promise<(place: Vector) => ?number>} */
async function unpack({ left_m, top_m, cell_m, width, low, step, source }) {
  const packed = new Blob([Uint8Array.from(atob(source), (letter) => letter.charCodeAt(0))]);
  const bytes = new Uint8Array(await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer());
  const numbers = new Uint16Array(bytes.length / 2);
  for (let k = 0; k < numbers.length; k++) numbers[k] = (k && numbers[k - 1]) + bytes[k] + 256 * bytes[numbers.length + k];
  return ([x, y]) => {
    const [column, row] = [x - left_m, top_m - y].map((length) => Math.floor(length / cell_m));
    const number = column >= 0 && column < width && numbers[row * width + column];
    return number ? low + (number - 1) * step : null;
  };
}

/** @type {(place: Vector, grids: Object<string, (place: Vector) => ?number>) => string} */
function describe([x, y], grids) {
  const [height, slope, risk] = ["height", "slope", "risk"].map((name) => grids[name]?.([x, y]) ?? null);
  const decimals = Math.max(2, Math.ceil(-Math.log10(scene.grids.height?.cell_m ?? 1)));
  const metres = (length) => `${length.toFixed(decimals)} m`;
  const rock = scene.rocks_m.find(([east, north, width]) => Math.hypot(east - x, north - y) <= width / 2);
  const percent = risk < 1e-4 ? "under 0.01%" : `${(100 * risk).toFixed(2)}%`;
  return [
    `x ${metres(x)}, y ${metres(y)}`,
    height === null ? "not seen" : `height ${metres(height)}`,
    slope !== null && `slope ${slope.toFixed(0)}°`,
    rock && `rock ${metres(rock[3])} tall`,
    risk !== null && `risk of aiming here ${percent}, from a known launch point`,
  ].filter(Boolean).join(" · ");
}
