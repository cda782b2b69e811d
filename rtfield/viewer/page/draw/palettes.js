// Colour scales, by Smith and van der Walt.

import { axisAcross } from "./axes.js";
import { colour, line } from "./canvas.js";
import { label } from "./labels.js";

function palette(stops) {
  const bytes = Uint8Array.from({ length: 1024 }, (_, index) => {
    const along = (index >> 2) / 255 * 7.999, [from, to] = stops.slice(Math.floor(along)), part = index % 4;
    return part === 3 ? 255 : from[part] + (along % 1) * (to[part] - from[part]);
  });
  // Over a photograph: clear at the bottom of the scale and never quite opaque, as in pictures.
  const veil = bytes.map((value, index) => (index % 4 === 3 ? Math.min(1.3 * (index >> 2), 204) : value));
  return { stops, table: new Uint32Array(bytes.buffer), veil: new Uint32Array(veil.buffer) };
}

export const PALETTES = {
  magma: palette([[0, 0, 4], [28, 16, 68], [79, 18, 123], [129, 37, 129], [181, 54, 122], [229, 80, 100],
    [251, 135, 97], [254, 194, 135], [252, 253, 191]]),
  viridis: palette([[68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140], [40, 174, 128],
    [94, 201, 98], [173, 220, 48], [253, 231, 37]]),
};

function shade(pen, name, ...fromTo) {
  const gradient = pen.createLinearGradient(...fromTo);
  PALETTES[name].stops.forEach((stop, index) => gradient.addColorStop(index / 8, `rgb(${stop})`));
  pen.fillStyle = gradient;
}

// A bar that lies flat, for a narrow screen.
export function colourBarAcross(pen, name, { left, top, width }, low, high) {
  shade(pen, name, left, 0, left + width, 0);
  pen.fillRect(left, top, width, 8);
  axisAcross(pen, { left, top, width, height: 8 }, low, high, undefined, null);
}

// `marks` are ticks as axes.js gives them, and `share` turns a value into a fraction of the height.
export function colourBar(pen, name, { left, top, height }, marks, share) {
  shade(pen, name, 0, top + height, 0, top);
  pen.fillRect(left, top, 8, height);
  for (const [value, text] of marks) {
    const y = top + height * (1 - share(value));
    line(pen, left + 8, y, left + 11, y, colour("dim"));
    label(pen, text, left + 14, y, "left");
  }
}
