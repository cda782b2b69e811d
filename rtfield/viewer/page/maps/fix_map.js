// Stations, their bearings and the fixes, to scale and with north up.

import { axisAcross, axisUp, ticksUp, widest } from "../draw/axes.js";
import { colour, line, surface, trackColour } from "../draw/canvas.js";
import { label, labelBeside, reserve } from "../draw/labels.js";

const ABOVE_PX = 8, BELOW_PX = 40, AFTER_PX = 8;
const MARK_PX = 7;
const MOST_LETTERS = 16; // of a station's name; its table has the rest

// The largest scale, alike on both axes, at which the canvas holds the `limits`.
function drawAxes(pen, width, height, limits) {
  const tall = Math.max(height - ABOVE_PX - BELOW_PX, 2), left = widest(pen, ticksUp(...limits[1], tall)) + 16;
  const box = { left, top: ABOVE_PX, width: Math.max(width - left - AFTER_PX, 2), height: tall }, sizes = [box.width, tall];
  const perPixel = Math.max(...limits.map(([low, high], axis) => (high - low) / sizes[axis]));
  const [east, north] = limits.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * perPixel * sizes[axis]) / 2));
  const x = axisAcross(pen, box, ...east), y = axisUp(pen, box, ...north, ticksUp(...north, tall, 40));
  label(pen, "east across, north up, in m", left + box.width / 2, box.top + tall + 31);
  return { box, perPixel, at: (place) => [x(place[0]), y(place[1])] };
}

function drawBearings(pen, [x, y], lines, reach) {
  for (const { direction, mirror, source } of lines) {
    for (const [way, dashes] of [[direction, []], [mirror, [2, 4]]]) {
      const length = way && Math.hypot(way[0], way[1]);
      pen.setLineDash(dashes);
      if (length) line(pen, x, y, x + reach * way[0] / length, y - reach * way[1] / length, `${source ? trackColour(source) : colour("dim")}90`);
    }
  }
  pen.setLineDash([]);
}

const inkOf = ({ doubt, id }) => (doubt ? colour("dim") : trackColour(id));

function drawFix(pen, [x, y], fix, perPixel) {
  const { major_m: major, minor_m: minor, bearing_deg: bearing } = fix.ellipse, ink = inkOf(fix);
  pen.save();
  Object.assign(pen, { globalAlpha: fix.silent ? 0.5 : 1, lineWidth: 1.5, fillStyle: `${ink}${fix.doubt ? "10" : "30"}` });
  line(pen, x - 4, y, x + 4, y, ink);
  line(pen, x, y - 4, x, y + 4, ink);
  pen.setLineDash(fix.doubt ? [5, 4] : []);
  pen.beginPath();
  pen.ellipse(x, y, major / perPixel, minor / perPixel, (bearing - 90) * Math.PI / 180, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
  pen.restore();
}

// A triangle, which is hollow unless the station is heard.
function drawStation(pen, [x, y], heard) {
  Object.assign(pen, { fillStyle: colour(heard ? "ink" : "panel"), strokeStyle: colour(heard ? "ink" : "wary") }).beginPath();
  for (const [across, down] of [[0, -1], [0.9, 0.7], [-0.9, 0.7]]) pen.lineTo(x + MARK_PX * across, y + MARK_PX * down);
  pen.closePath();
  pen.fill();
  pen.stroke();
}

function nameOf({ name, state }) {
  const letters = [...name];
  return (letters.length > MOST_LETTERS ? `${letters.slice(0, MOST_LETTERS - 1).join("")}…` : name) + (state === "heard" ? "" : ` (${state})`);
}

// Returns the fixes that are out of view.
export function drawFixMap(canvas, limits, stations, fixes) {
  const { pen, width, height } = surface(canvas), { box, perPixel, at } = drawAxes(pen, width, height, limits);
  const holds = ([x, y]) => x >= box.left && x <= box.left + box.width && y >= box.top && y <= box.top + box.height;
  const placed = stations.filter(({ position_m: place }) => place), seen = fixes.filter((fix) => holds(at(fix.position_m)));
  pen.save();
  pen.beginPath();
  pen.rect(box.left, box.top, box.width, box.height);
  pen.clip();
  for (const station of placed) drawBearings(pen, at(station.position_m), station.lines, width + height);
  for (const fix of fixes.toReversed()) drawFix(pen, at(fix.position_m), fix, perPixel);
  pen.restore();
  for (const station of placed) drawStation(pen, at(station.position_m), station.state === "heard");
  for (const each of [...placed, ...seen]) reserve(pen, ...at(each.position_m), MARK_PX);
  for (const station of placed) labelBeside(pen, nameOf(station), ...at(station.position_m), MARK_PX, colour(station.state === "heard" ? "ink" : "wary"));
  pen.font = `bold 12px ${colour("digits")}`;
  for (const fix of seen) labelBeside(pen, fix.doubt ? "?" : fix.id, ...at(fix.position_m), MARK_PX, inkOf(fix));
  return fixes.filter((fix) => !seen.includes(fix));
}
