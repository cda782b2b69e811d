// Text on a canvas, kept inside it and off other text and marks.

import { SHADOW, colour, line } from "./canvas.js";
import { clamp } from "./numbers.js";

const HALF_HEIGHT = 6.5;
const LEAST_LINE_PX = 8; // a label that is nearer to its mark needs no line
const TURNS = [1, 3, 7, 5, 0, 2, 4, 6].map((eighths) => eighths * Math.PI / 4); // corners first

export const widthOf = (pen, text) => pen.measureText(text).width;

// Keep labels off a square about this point.
export function reserve(pen, x, y, radius) {
  pen.taken.push([x - radius, x + radius, y - radius, y + radius]);
}

export function label(pen, text, x, y, align = "center", fill = colour("dim")) {
  const width = widthOf(pen, text);
  const left = clamp(x - width * { left: 0, center: 0.5, right: 1 }[align], 0, pen.canvas.clientWidth - width);
  pen.taken.push([left, left + width, y - HALF_HEIGHT, y + HALF_HEIGHT]);
  Object.assign(pen, { textAlign: "left", fillStyle: fill }).fillText(text, left, y);
}

// Centre a label on the first of `spots` that is free, and return that spot; if none is, draw nothing.
export function labelWhereFree(pen, text, spots, fill) {
  const half = widthOf(pen, text) / 2, { clientWidth, clientHeight } = pen.canvas;
  const spot = spots.find(([x, y]) => x >= half && x <= clientWidth - half && y >= HALF_HEIGHT && y <= clientHeight - HALF_HEIGHT
    && !pen.taken.some(([x0, x1, y0, y1]) => x + half + 1 > x0 && x - half - 1 < x1 && y + HALF_HEIGHT > y0 && y - HALF_HEIGHT < y1));
  if (!spot) return null;
  Object.assign(pen, { textAlign: "center", strokeStyle: SHADOW, lineWidth: 3 }).strokeText(text, ...spot);
  pen.lineWidth = 1;
  label(pen, text, ...spot, "center", fill);
  return spot;
}

// Label a mark of this radius. In a crowd the label stands further off, at the end of a line.
export function labelBeside(pen, text, x, y, radius, fill, gaps = [2, 18, 36]) {
  const half = widthOf(pen, text) / 2;
  const spots = gaps.flatMap((gap) => TURNS.map((turn) =>
    [x + Math.round(Math.cos(turn)) * (radius + half + gap), y - Math.round(Math.sin(turn)) * (radius + HALF_HEIGHT + gap - 1)]));
  const spot = labelWhereFree(pen, text, spots, fill);
  if (!spot || gaps[Math.floor(spots.indexOf(spot) / TURNS.length)] < LEAST_LINE_PX) return;
  const [dx, dy] = [spot[0] - x, spot[1] - y], far = Math.hypot(dx, dy), end = 1 - (half + 5) / far;
  line(pen, x + dx * radius / far, y + dy * radius / far, x + dx * end, y + dy * end, fill);
}
