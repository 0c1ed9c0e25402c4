// The 3D view. It is drawn without WebGL, which remote desktops often lack, and in parallel projection, so that one
// scale bar holds everywhere.

/** @type {(section: HTMLElement) => void} */
function showCloud(section) {
  const { low_m, size_m, source } = scene.points;
  const bytes = new DataView(Uint8Array.from(atob(source), (letter) => letter.charCodeAt(0)).buffer);
  const middle = low_m.map((low, axis) => low + size_m[axis] / 2);
  let yaw, pitch, zoom, shift;

  /** Right, down and away, in the cloud's axes. Without a scale those are the first camera's, with y down.
   * @type {() => Vector[]} */
  function axes() {
    const [c, s, level, up] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
    const rows = [[c, -s, 0], [-s * up, -c * up, -level], [s * level, c * level, -up]];
    return scene.is_metric ? rows : rows.map(([x, y, z]) => [x, -z, y]);
  }

  /** The nearest point wins each pixel.
   * @type {(size: Vector) => HTMLCanvasElement} */
  function splat([width, height]) {
    const image = new ImageData(width, height);
    const [pixels, depths] = [new Uint32Array(image.data.buffer), new Float32Array(width * height).fill(Infinity)];
    const [right, down, away] = axes().map((row) => row.map((value, axis) => value * zoom * size_m[axis] / 65535));
    const sides = [...size_m].sort((a, b) => b - a);
    const side = Math.min(Math.max(Math.round(1.2 * zoom * Math.sqrt(9 * sides[0] * sides[1] / bytes.byteLength)), 1), 6);
    for (let at = 0; at < bytes.byteLength; at += 9) {
      const x = bytes.getUint16(at, true) - 32768, y = bytes.getUint16(at + 2, true) - 32768, z = bytes.getUint16(at + 4, true) - 32768;
      const column = Math.round((width - side) / 2 + shift[0] + right[0] * x + right[1] * y + right[2] * z);
      const row = Math.round((height - side) / 2 + shift[1] + down[0] * x + down[1] * y + down[2] * z);
      if (column < 0 || row < 0 || column + side > width || row + side > height) continue;
      const depth = away[0] * x + away[1] * y + away[2] * z, colour = bytes.getUint32(at + 5, true) >>> 8 | 0xff000000;
      for (let k = 0; k < side * side; k++) {
        const pixel = (row + (k / side | 0)) * width + column + k % side;
        if (depth < depths[pixel]) {
          depths[pixel] = depth;
          pixels[pixel] = colour;
        }
      }
    }
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }

  mount(section, {
    drag(x, y, isShifted) {
      if (isShifted) shift = [shift[0] + x, shift[1] + y];
      else [yaw, pitch] = [yaw + x / 150, Math.min(Math.max(pitch + y / 150, -1.57), 1.57)];
    },
    zoom(factor, at) {
      zoom *= factor;
      shift = shift.map((value, axis) => at[axis] + (value - at[axis]) * factor);
    },
    reset([width, height]) {
      [yaw, pitch, shift] = [scene.is_metric ? 0.35 : 0, scene.is_metric ? 0.5 : 0.2, [0, 0]];
      zoom = Math.min(width, 2.2 * height) / Math.hypot(...size_m) || 1;
    },
    draw(pen, size) {
      const rows = axes().slice(0, 2);
      const along = (row, place) => row.reduce((sum, value, axis) => sum + value * (place[axis] - middle[axis]), 0);
      pen.drawImage(splat(size), -size[0] / 2, -size[1] / 2);
      drawHops(pen, (place) => rows.map((row, k) => along(row, place) * zoom + shift[k]), false);
      scaleBar(pen, size, zoom);
      const corner = size.map((side) => side / 2 - 55);
      ["x", "y", "z"].forEach((name, axis) => {
        const end = (length) => corner.map((value, k) => value + length * rows[k][axis]);
        line(pen, [corner, end(28)], WHITE, 1.5);
        label(pen, [end(40)[0], end(40)[1] + 17], name);
      });
    },
  });
  setLegend(section, []);
}

showCloud(document.getElementById("cloud"));
