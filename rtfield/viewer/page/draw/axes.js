// Axes. Each has at least two labels that differ, however short it is and however large its numbers.

import { colour, line } from "./canvas.js";
import { label, widthOf } from "./labels.js";
import { decade, toStep } from "./numbers.js";

const LINE_PX = 13;

function* stepsUnder(span) {
  for (let power = decade(span); power > decade(span) - 3; power--) yield* [5, 2, 1].map((factor) => factor * 10 ** power);
}

// Round values from `low` to `high`, as pairs of a value and its text. A label needs `size(text)`
// pixels along the axis, and if possible a `gap` too.
function ticks(low, high, pixels, size, gap, write = toStep) {
  const span = high - low, largest = Math.max(Math.abs(low), Math.abs(high));
  let roomy = null, ends = [];
  for (const step of span > 0 && span < Infinity ? stepsUnder(span) : []) {
    const first = Math.ceil(low / step - 1e-6), count = Math.floor(high / step + 1e-6) - first + 1;
    if (count < 2) continue;
    const tick = (n) => [(first + n) * step, write((first + n) * step, step, largest)];
    ends = [tick(0), tick(count - 1)];
    const needed = Math.max(...ends.map(([, text]) => size(text))), apart = pixels * step / span;
    if (apart >= needed + gap) roomy = Array.from({ length: count }, (_, n) => tick(n));
    else if (roomy || apart * (count - 1) >= needed + 4) break;
  }
  return roomy ?? ends;
}

export const ticksAcross = (pen, low, high, pixels, write) => ticks(low, high, pixels, (text) => widthOf(pen, text), 30, write);
export const ticksUp = (low, high, pixels, gap = 22) => ticks(low, high, pixels, () => LINE_PX, gap);
export const widest = (pen, marks) => Math.max(0, ...marks.map(([, text]) => widthOf(pen, text)));

// Label a box's left side, and return the function from a value to its y. The `rule` is the colour
// of lines across the box; with null there are only short ticks.
export function axisUp(pen, box, low, high, marks = ticksUp(low, high, box.height, 10), rule = colour("rule")) {
  const y = (value) => box.top + box.height * (high - value) / (high - low);
  for (const [value, text] of marks) {
    const at = Math.round(y(value)) + 0.5;
    line(pen, box.left, at, box.left + (rule ? box.width : -3), at, rule ?? colour("dim"));
    label(pen, text, box.left - 6, y(value), "right");
  }
  return y;
}

// The same along the bottom.
export function axisAcross(pen, box, low, high, marks = ticksAcross(pen, low, high, box.width), rule = colour("rule")) {
  const x = (value) => box.left + box.width * (value - low) / (high - low), bottom = box.top + box.height;
  for (const [value, text] of marks) {
    const at = Math.round(x(value)) + 0.5;
    line(pen, at, bottom, at, rule ? box.top : bottom + 3, rule ?? colour("dim"));
    label(pen, text, x(value), bottom + 14);
  }
  return x;
}

// Ticks for angles: every quarter turn, or every half where that would crowd them.
export function angleTicks(low, high, pixels, needed, names = {}) {
  const step = [45, 90, 180].find((each) => pixels * each / (high - low) >= needed) ?? high - low;
  return Array.from({ length: (high - low) / step + 1 }, (_, n) => low + n * step)
    .map((angle) => [angle, names[angle % 360] ?? `${toStep(angle, 1)}°`]);
}

export const COMPASS = { 0: "N", 90: "E", 180: "S", 270: "W" };
