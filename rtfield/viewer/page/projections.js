// How each kind of grid lies on the screen. `cell` maps a point of the unit square (y down) to
// a row and a column, as fractions of the grid. `place` maps a source to a point of that square.

import { colour, label, line, ring, short, ticks } from "./draw.js";

const RULE = "#ffffff24";
const turn = (x, y) => (Math.atan2(0.5 - y, x - 0.5) / (2 * Math.PI) + 1) % 1;
const round = (azimuth, radius) =>
  [0.5 + radius * Math.cos(azimuth * Math.PI / 180) / 2, 0.5 - radius * Math.sin(azimuth * Math.PI / 180) / 2];

function dial(pen, at, rings) {
  const [x, y] = at(0.5, 0.5), radius = at(1, 0)[0] - x;
  for (const [share, text] of rings) {
    ring(pen, x, y, share * radius, RULE);
    label(pen, text, ...at(...round(75, share - 0.05)), "center", "#ffffffa0");
  }
  ring(pen, x, y, radius, colour("dim"));
  for (let azimuth = 0; azimuth < 360; azimuth += 5) {
    const major = azimuth % 30 === 0, rim = at(...round(azimuth, 1));
    line(pen, ...rim, ...at(...round(azimuth, 1 + (major ? 6 : 3) / radius)), colour("dim"));
    if (!major) continue;
    line(pen, x, y, ...rim, "#ffffff14");
    const name = { 0: "+x", 90: "+y" }[azimuth];
    label(pen, name ?? `${azimuth}°`, ...at(...round(azimuth, 1 + 19 / radius)), "center", colour(name ? "ink" : "dim"));
  }
}

function frame(pen, at, [x0, x1, y0, y1], xs, ys, unit) {
  for (const x of xs) {
    const share = (x - x0) / (x1 - x0), [left, bottom] = at(share, 1);
    line(pen, left, bottom, ...at(share, 0), RULE);
    label(pen, short(x) + unit, left, bottom + 11);
  }
  for (const y of ys) {
    const share = (y1 - y) / (y1 - y0), [left, top] = at(0, share);
    line(pen, left, top, ...at(1, share), RULE);
    label(pen, short(y) + unit, left - 5, top, "right");
  }
}

export function projection(grid) {
  const [kind, numbers] = grid.split(":");
  if (kind === "plane") {
    const box = numbers.split(",").map(Number), [x0, x1, y0, y1] = box;
    const spot = ([x, y]) => [(x - x0) / (x1 - x0), (y1 - y) / (y1 - y0)];
    return {
      aspect: (x1 - x0) / (y1 - y0), wraps: false, spot,
      axes: `x and y in m, at z = ${short(box[4])} m`,
      cell: (x, y) => [1 - y, x],
      place: (source) => spot(source.position_m ?? [NaN, NaN]),
      rule: (pen, at) => frame(pen, at, box, ticks(x0, x1, 6), ticks(y0, y1, 6), ""),
    };
  }
  if (kind === "sphere") {
    return {
      aspect: 2, wraps: true, axes: "azimuth across, elevation up",
      cell: (x, y) => [1 - y, x],
      place: (source) => [source.azimuth_deg / 360, 0.5 - source.elevation_deg / 180],
      rule: (pen, at) => frame(pen, at, [0, 360, -90, 90], [0, 90, 180, 270, 360], [-90, -45, 0, 45, 90], "°"),
    };
  }
  const polar = kind === "circle";
  return {
    aspect: 1, wraps: true, round: true, polar,
    axes: polar ? "level in rings" : "elevation in rings",
    cell: (x, y) => [1 - 2 * Math.hypot(x - 0.5, y - 0.5), turn(x, y)],
    place: (source) => round(source.azimuth_deg, polar ? 1 : 1 - source.elevation_deg / 90),
    rule: (pen, at) => dial(pen, at, [[1 / 3, polar ? "" : "60°"], [2 / 3, polar ? "" : "30°"]]),
  };
}
