// One panel of a map: an image with its axes and colour bar, or a curve. Drawing either returns the
// function from a pixel to the place under it.

import { axisAcross, axisUp, ticksUp, widest } from "../draw/axes.js";
import { colour, outlined, ring, surface } from "../draw/canvas.js";
import { label } from "../draw/labels.js";
import { clamp, measured, toStep } from "../draw/numbers.js";
import { PALETTES, colourBar } from "../draw/palettes.js";
import { drawMarks } from "./marks.js";

const ABOVE_PX = 10, BELOW_PX = 40;
const LEAST_LABEL_PX = 34; // kept for the colour bar's labels, so that a new scale seldom moves the map
const UNKNOWN = 0xff706860; // grey, for a cell that has no value

const floats = (text) => text && new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

const shareOf = ({ limits: [low, high], stretched }, value) => clamp((value - low) / (high - low), 0, 1) ** (stretched ? 0.5 : 1);

// Decode an image panel as it comes from the server, and shade it.
export function decode(panel) {
  const [rows, columns] = panel.shape, values = floats(panel.values), picture = new ImageData(columns, rows);
  const pixels = new Uint32Array(picture.data.buffer), { table } = PALETTES[panel.palette];
  values.forEach((value, n) => {
    const pixel = (rows - 1 - Math.floor(n / columns)) * columns + n % columns;
    pixels[pixel] = Number.isFinite(value) ? table[Math.round(255 * shareOf(panel, value + panel.offset))] : UNKNOWN;
  });
  const raster = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  raster.getContext("2d").putImageData(picture, 0, 0);
  // The box runs through the outer cells' centres, and the picture half a cell further.
  const edges = [0, 1].map((axis) => {
    const [low, high] = panel.box.slice(2 * axis), half = (high - low) / Math.max(panel.cells[1 - axis] - 1, 1) / 2;
    return [low - half, high + half];
  });
  return { ...panel, values, errors: floats(panel.errors), raster, edges };
}

// The room at the sides that every one of these panels needs for its labels, so that they match.
export function marginsOf(canvas, panels) {
  const { pen } = surface(canvas), room = (ranges) => widest(pen, ranges.flatMap((range) => [150, 500].flatMap((pixels) => ticksUp(...range, pixels))));
  return [room(panels.map(({ edges }) => edges[1])) + 8, Math.max(room(panels.map(({ limits }) => limits)), LEAST_LABEL_PX) + 26];
}

export const heightFor = (panel, width, [before, after]) =>
  (panel.values ? Math.max((width - before - after) / panel.aspect, 60) : width / 2) + ABOVE_PX + BELOW_PX;

const nameAxes = (pen, box, [along, upward]) =>
  label(pen, upward ? `${along} across, ${upward} up` : along, box.left + box.width / 2, box.top + box.height + 31);

export function drawImage(canvas, panel, [before, after], marks, pointed) {
  const { pen, width, height } = surface(canvas), room = [width - before - after, height - ABOVE_PX - BELOW_PX];
  const wide = Math.max(Math.min(room[0], room[1] * panel.aspect), 2), tall = clamp(wide / panel.aspect, 60, room[1]);
  const box = { left: before + (room[0] - wide) / 2, top: ABOVE_PX, width: wide, height: tall }, [[x0, x1], [y0, y1]] = panel.edges;
  pen.imageSmoothingEnabled = !panel.stretched || panel.shape[1] > wide;
  pen.drawImage(panel.raster, box.left, box.top, wide, tall);
  const x = axisAcross(pen, box, x0, x1, undefined, null), y = axisUp(pen, box, y0, y1, ticksUp(y0, y1, tall), null);
  nameAxes(pen, box, panel.axes);
  // Square roots bring the top labels twice as close.
  const levels = ticksUp(...panel.limits, tall / (panel.stretched ? 2 : 1), panel.stretched ? 6 : 22);
  colourBar(pen, panel.palette, { ...box, left: box.left + wide + 10 }, levels, (value) => shareOf(panel, value));
  const holds = ([across, down]) => across >= box.left && across <= box.left + wide && down >= box.top && down <= box.top + tall;
  drawMarks(pen, marks, (...place) => [x(place[0]), y(place[1])], holds);
  if (pointed) outlined(pen, colour("ink"), (stroke) => ring(pen, x(pointed[0]), y(pointed[1]), 4, stroke), 1.2);
  return (across, down) => holds([across, down]) && [x0 + (x1 - x0) * (across - box.left) / wide, y1 - (y1 - y0) * (down - box.top) / tall];
}

export function drawCurve(canvas, { x, y, axes, logarithmic }) {
  const { pen, width, height } = surface(canvas), warp = (value) => (logarithmic ? Math.log10(value) : value ?? NaN);
  const points = x.map((value, n) => [warp(value), warp(y[n])]).filter((point) => point.every(Number.isFinite));
  if (!points.length) return () => null;
  const [[x0, x1], [y0, y1]] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]), [low, high] = [Math.min(...values), Math.max(...values)];
    return [low, high > low ? high : low + 1];
  });
  const tall = height - ABOVE_PX - BELOW_PX, marks = ticksUp(y0, y1, tall), left = widest(pen, marks) + 10;
  const box = { left, top: ABOVE_PX, width: width - left - 12, height: tall };
  const up = axisUp(pen, box, y0, y1, marks), across = axisAcross(pen, box, x0, x1);
  nameAxes(pen, box, logarithmic ? [`log₁₀ ${axes[0]}`] : axes);
  Object.assign(pen, { strokeStyle: "#5ec8f2", lineWidth: 1.5 }).beginPath();
  for (const point of points) pen.lineTo(across(point[0]), up(point[1]));
  pen.stroke();
  return (pixel) => !logarithmic && pixel >= left && pixel <= left + box.width && [x0 + (x1 - x0) * (pixel - left) / box.width];
}

// What a panel holds at a place: the cell's centre and its value, both as text.
export function readAt(panel, place) {
  let centre, value, error;
  if (panel.values) {
    const [column, row] = place.map((part, axis) => {
      const [low, high] = panel.edges[axis], count = panel.shape[1 - axis], size = (high - low) / count;
      const index = clamp(Math.floor((part - low) / size), 0, count - 1), middle = low + (index + 0.5) * size;
      return { index, text: `${panel.axes[axis]} ${toStep(middle, Number.isInteger(middle) && size >= 1 ? 1 : size / 10)}` };
    });
    const n = row.index * panel.shape[1] + column.index;
    [centre, value, error] = [`${column.text}, ${row.text}`, panel.values[n] + panel.offset, panel.errors?.[n]];
  } else {
    const n = Math.max(panel.x.findLastIndex((x) => x <= place[0] + 0.5), 0);
    [centre, value, error] = [`${panel.axes[0]} ${panel.x[n]}`, panel.y[n], panel.error?.[n]];
  }
  const pooled = panel.values && panel.shape.join() !== panel.cells.join() ? " at most" : "";
  return [centre, `${panel.title}${pooled} ${Number.isFinite(value) ? measured(value, error).join(" ").trim() : "unknown"}`];
}
