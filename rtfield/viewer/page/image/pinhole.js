// A grid as a camera at the array's centre sees it: a view as in projections.js, whose `cell` is NaN
// where the grid is not seen. `Pose` in pictures/camera.py does the same for pictures.

import { short } from "../draw/numbers.js";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

export function pinhole(grid, { centre, axes: [right, up, ahead], line, caption }, { aspect, fov_deg: fov, shift, mirror }) {
  const [kind, numbers] = grid.split(":"), near = kind === "plane", [x0, x1, y0, y1, z] = (numbers ?? "").split(",").map(Number);
  const focal = 0.5 / Math.tan(fov * Math.PI / 360), across = mirror ? -focal : focal;

  function onPlane(ray) {
    const reach = (z - centre[2]) / ray[2];
    const cell = [(centre[1] + reach * ray[1] - y0) / (y1 - y0), (centre[0] + reach * ray[0] - x0) / (x1 - x0)];
    return reach > 0 ? cell : [NaN, NaN];
  }

  function inDirection(ray) {
    if (line) { // a line hears all of a cone about its axis alike
      const along = dot(ray, line[0]) / Math.hypot(...ray), out = Math.sqrt(Math.max(1 - along ** 2, 0));
      ray = line[0].map((part, n) => along * part + out * line[1][n]);
    }
    const rise = Math.atan2(ray[2], Math.hypot(ray[0], ray[1])) / Math.PI;
    return [{ circle: 0, hemisphere: 2 * rise, sphere: 0.5 + rise }[kind], (Math.atan2(ray[1], ray[0]) / (2 * Math.PI) + 1) % 1];
  }

  return {
    aspect, wraps: !near, clear: true, key: [right, up, centre, aspect, fov, shift, mirror].join(),
    axes: caption + (mirror ? ", then mirrored" : "") + (near ? `; the plane at z = ${short(Number(z.toFixed(3)))} m` : ""),
    cell(x, y) {
      const u = (x - 0.5 - shift[0]) / across, v = ((0.5 - y) / aspect - shift[1]) / focal;
      const cell = (near ? onPlane : inDirection)([0, 1, 2].map((n) => ahead[n] + u * right[n] + v * up[n]));
      return cell.every((share) => share >= 0 && share <= 1) ? cell : [NaN, NaN];
    },
    place(source) {
      const ray = source.direction, depth = dot(ray, ahead) > 0 ? dot(ray, ahead) : NaN;
      return [0.5 + shift[0] + across * dot(ray, right) / depth, 0.5 - aspect * (shift[1] + focal * dot(ray, up) / depth)];
    },
  };
}
