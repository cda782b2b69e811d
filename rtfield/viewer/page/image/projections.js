// How each kind of grid lies on the screen. `cell` maps a point of the unit square (y down) to
// a row and a column, as fractions of the grid. `place` maps a source to a point of that square.
// `rule` draws the axes, in the `margins` (left, right, top, bottom), and `notes` adds the labels
// that give way to sources.

import { COMPASS, angleTicks, axisAcross, axisUp, ticksUp, widest } from "../draw/axes.js";
import { colour, line, ring } from "../draw/canvas.js";
import { label, labelWhereFree, widthOf } from "../draw/labels.js";
import { bearingOf, short, whole } from "../draw/numbers.js";

const RULE = "#ffffff24";
const RADIANS = Math.PI / 180;
const round = (angle, radius) => [0.5 + radius * Math.cos(angle * RADIANS) / 2, 0.5 - radius * Math.sin(angle * RADIANS) / 2];

// The ends of a plane's or a box's axes, as [[x0, x1], [y0, y1], ...]; or null for directions.
export function extentOf(grid) {
  const [kind, text] = grid.split(":"), numbers = text?.split(",").map(Number), count = { plane: 2, box: 3 }[kind];
  return count ? Array.from({ length: count }, (_, n) => numbers.slice(2 * n, 2 * n + 2)) : null;
}

// The MAX of a slowness grid, in s/km; or null.
export const slownessOf = (grid) => (grid.startsWith("slowness") ? parseFloat(grid.split(":")[1]) : null);

// The rim is in azimuths; or, with a compass, in bearings from north at the top.
function dial(pen, box, at, compass, rings = [1 / 3, 2 / 3]) {
  const [x, y] = at(0.5, 0.5), radius = box.width / 2;
  for (const share of rings) ring(pen, x, y, share * radius, RULE);
  ring(pen, x, y, radius, colour("dim"));
  for (let value = 0; value < 360; value += 5) {
    const angle = compass ? 90 - value : value, major = value % 30 === 0, rim = at(...round(angle, 1));
    line(pen, ...rim, ...at(...round(angle, 1 + (major ? 6 : 3) / radius)), colour("dim"));
    if (!major) continue;
    line(pen, x, y, ...rim, "#ffffff14");
    const name = (compass ? COMPASS : { 0: "+x", 90: "+y" })[value], text = name ?? `${value}°`;
    const [across, up] = [(rim[0] - x) / radius, (y - rim[1]) / radius];
    label(pen, text, rim[0] + across * (11 + widthOf(pen, text) / 2), rim[1] - up * 18, "center", colour(name ? "ink" : "dim"));
  }
}

function compassRose(pen, x, y, headingDeg) {
  pen.fillStyle = "#000000a0";
  pen.beginPath();
  pen.arc(x, y, 27, 0, 2 * Math.PI);
  pen.fill();
  for (const [bearing, name] of Object.entries(COMPASS)) {
    const turn = (headingDeg - bearing) * RADIANS, out = (reach) => [x + reach * Math.cos(turn), y - reach * Math.sin(turn)];
    const ink = colour(name === "N" ? "accent" : "ink");
    line(pen, x, y, ...out(11), ink);
    label(pen, name, ...out(19), "center", ink);
  }
}

function plane(grid, headingDeg, deep) {
  const [[x0, x1], [y0, y1]] = extentOf(grid), spot = ([x, y]) => [(x - x0) / (x1 - x0), (y1 - y) / (y1 - y0)];
  return {
    aspect: Math.min(Math.max((x1 - x0) / (y1 - y0), 0.4), 4), wraps: false, spot,
    axes: `x and y in m, ${deep ? "over all depths" : `at z = ${short(Number(grid.split(",")[4]))} m`}`,
    margins: (pen) => [widest(pen, ticksUp(y0, y1, 600)) + 8, 8, 8, 24],
    cell: (x, y) => [1 - y, x],
    place: (source) => spot(source.position_m ?? [NaN, NaN]),
    rule(pen, box) {
      axisAcross(pen, box, x0, x1, undefined, RULE);
      axisUp(pen, box, y0, y1, ticksUp(y0, y1, box.height), RULE);
      if (headingDeg !== null) compassRose(pen, box.left + box.width - 31, box.top + 31, headingDeg);
    },
  };
}

function sphere(headingDeg) {
  return {
    aspect: 2, wraps: true, axes: "azimuth across, elevation up",
    margins: () => [36, 10, 20, 24],
    cell: (x, y) => [1 - y, x],
    place: (source) => [source.azimuth_deg / 360, 0.5 - source.elevation_deg / 180],
    rule(pen, box, at) {
      axisAcross(pen, box, 0, 360, angleTicks(0, 360, box.width, 50), RULE);
      axisUp(pen, box, -90, 90, angleTicks(-90, 90, box.height, 24), RULE);
      for (const [bearing, name] of headingDeg === null ? [] : Object.entries(COMPASS)) {
        label(pen, name, at(bearingOf(bearing, headingDeg) / 360, 0)[0], box.top - 10, "center", colour("ink"));
      }
    },
  };
}

// With a compass, a `sky` is seen from below, so that east is left.
function disc(polar, headingDeg, sky) {
  const compass = headingDeg !== null, turned = compass ? 90 - headingDeg : 0, below = compass && sky;
  const flip = (x, y) => [below ? 1 - x : x, y], flipped = (at) => (...spot) => at(...flip(...spot));
  const azimuthAt = (x, y) => Math.atan2(0.5 - y, x - 0.5) / RADIANS - turned;
  return {
    aspect: 1, wraps: true, round: true, polar, key: [turned, below].join(),
    axes: (compass ? `north up, ${below ? "east left, " : ""}bearing on the rim, ` : "") + (polar ? "level in rings" : "elevation in rings"),
    margins: () => [36, 36, 26, 26],
    cell: (x, y) => [1 - 2 * Math.hypot(x - 0.5, y - 0.5), (azimuthAt(...flip(x, y)) / 360 % 1 + 1) % 1],
    place: (source) => flip(...round(source.azimuth_deg + turned, polar ? 1 : 1 - Math.abs(source.elevation_deg) / 90)),
    rule: (pen, box, at) => dial(pen, box, flipped(at), compass),
    notes(pen, at) {
      if (compass && !sky) labelWhereFree(pen, "+x", [0.9, 0.78].map((share) => at(...round(turned, share))), "#ffffffc0");
      for (const [share, text] of polar ? [] : [[1 / 3, "60°"], [2 / 3, "30°"]]) {
        labelWhereFree(pen, text, [75, 105, 285, 255].map((angle) => at(...round(angle, share))), "#ffffffc0");
      }
    },
  };
}

// The disc that is searched, with north up. The grid is a square in the array's x and y.
function slowness(most, headingDeg) {
  const rings = (width) => ticksUp(0, most, width / 2, 12).map(([value]) => value / most).filter((share) => share > 0 && share < 0.95);
  return {
    aspect: 1, wraps: false, round: true, key: headingDeg,
    axes: `north up, apparent speed in rings, ${whole(1000 / most)} m/s at the rim`,
    margins: () => [36, 36, 26, 26],
    cell(x, y) {
      const azimuth = Math.atan2(0.5 - y, x - 0.5) + (headingDeg - 90) * RADIANS, out = Math.min(Math.hypot(x - 0.5, y - 0.5), 0.499);
      return [0.5 + out * Math.sin(azimuth), 0.5 + out * Math.cos(azimuth)];
    },
    place: (source) => round(90 - source.bearing_deg, Math.min(source.slowness_s_km / most, 1)),
    rule: (pen, box, at) => dial(pen, box, at, true, rings(box.width)),
    notes(pen, at, box) {
      for (const share of rings(box.width)) {
        labelWhereFree(pen, `${whole(1000 / most / share)} m/s`, [270, 90].map((angle) => at(...round(angle, share))), "#ffffffc0");
      }
    },
  };
}

// `heading_deg` is the compass bearing of +x, or null if that is not known. A box is `deep`.
export function projection({ grid, heading_deg: headingDeg, sky, deep }) {
  const [kind] = grid.split(":");
  if (kind === "slowness") return slowness(slownessOf(grid), headingDeg ?? 90);
  return kind === "plane" ? plane(grid, headingDeg, deep) : kind === "sphere" ? sphere(headingDeg) : disc(kind === "circle", headingDeg, sky);
}
