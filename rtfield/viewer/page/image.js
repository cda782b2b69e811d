// The image: averaged over time, in decibels below a peak that is held and decays slowly.

import { $, clamp, colour, fixed, label, ring, surface, ticks, trackColour } from "./draw.js";
import { PALETTES, colourBar } from "./palettes.js";
import { projection } from "./projections.js";

const PEAK_DECAY_DB_PER_S = 3;
const MOST_PIXELS = 420;

export const choices = { level: 0, range: 10, average: 0.5 };

const raster = document.createElement("canvas");
let latest = null, power = null, peakDb = -Infinity, lookup = {};

export function takeImage(image) {
  const same = latest?.grid === image.grid && latest.level === image.level && image.time >= latest.time;
  const elapsed = same ? image.time - latest.time : Infinity;
  const share = choices.average && same ? 1 - Math.exp(-elapsed / choices.average) : 1;
  const bytes = atob(image.pixels);
  if (!same) power = new Float64Array(bytes.length);
  let peak = 1e-30;
  for (let n = 0; n < bytes.length; n++) {
    power[n] += share * (10 ** ((image.peak_db - bytes.charCodeAt(n) / 4) / 10) - power[n]);
    peak = Math.max(peak, power[n]);
  }
  peakDb = Math.max(10 * Math.log10(peak), peakDb - PEAK_DECAY_DB_PER_S * elapsed);
  latest = { ...image, view: projection(image.grid) };
}

// Each screen pixel's row and column in the grid, cached until the grid or the size changes.
function cells(view, width, height) {
  const key = `${latest.grid} ${width} ${height}`;
  if (lookup.key !== key) {
    lookup = { key, at: new Float32Array(2 * width * height) };
    for (let n = 0; n < width * height; n++) {
      lookup.at.set(view.cell((n % width + 0.5) / width, (Math.floor(n / width) + 0.5) / height), 2 * n);
    }
  }
  return lookup.at;
}

function paint(view, width, height) {
  const [rows, columns] = latest.shape, at = cells(view, width, height);
  const shades = power.map((value) => 1 + (10 * Math.log10(value + 1e-300) - peakDb) / choices.range);
  const picture = new ImageData(width, height), pixels = new Uint32Array(picture.data.buffer);
  const black = latest.peak_db <= -299 && peakDb <= -299;
  for (let n = 0; n < pixels.length; n++) {
    const row = Math.max(at[2 * n], 0) * (rows - 1), column = at[2 * n + 1] * (columns - !view.wraps);
    const above = Math.floor(row) * columns, below = Math.ceil(row) * columns, down = row % 1;
    const left = Math.floor(column) % columns, right = Math.ceil(column) % columns, across = column % 1;
    let shade = (1 - down) * ((1 - across) * shades[above + left] + across * shades[above + right])
      + down * ((1 - across) * shades[below + left] + across * shades[below + right]);
    if (view.polar) shade = 1 - at[2 * n] <= shade ? 1 - at[2 * n] : 0;
    pixels[n] = PALETTES.magma.table[black ? 0 : Math.round(255 * clamp(shade, 0, 1))];
  }
  Object.assign(raster, { width, height }).getContext("2d").putImageData(picture, 0, 0);
}

export function drawImage(sources) {
  $("field").hidden = !latest;
  if (!latest) return;
  const { view } = latest, peak = peakDb > -299 ? `0 dB is ${fixed(peakDb, 1)} dB` : "silence";
  $("heading").textContent = `${latest.heading}; ${peak}`;
  $("viewpoint").textContent = `${view.axes}; ${latest.viewpoint}`;
  const { pen, width, height } = surface("image");
  const room = [width - (view.round ? 102 : 96), height - (view.round ? 54 : 36)];
  const wide = Math.max(Math.min(room[0], room[1] * view.aspect), 2), tall = Math.max(wide / view.aspect, 2);
  const left = (view.round ? 32 : 38) + (room[0] - wide) / 2, top = (height - tall) / 2 - (view.round ? 0 : 6);
  const at = (x, y) => [left + x * wide, top + y * tall];
  const shrink = Math.min(1, MOST_PIXELS / Math.max(wide, tall));
  paint(view, Math.ceil(wide * shrink), Math.ceil(tall * shrink));
  pen.save();
  if (view.round) {
    pen.arc(...at(0.5, 0.5), wide / 2, 0, 2 * Math.PI);
    pen.clip();
  }
  pen.drawImage(raster, left, top, wide, tall);
  pen.restore();
  view.rule(pen, at);
  for (const spot of latest.sensors.map(view.spot ?? Array)) {
    if (spot.every((share) => share >= 0 && share <= 1)) ring(pen, ...at(...spot), 1, "#35b8c4");
  }
  const marks = ticks(-choices.range, 0, 6).map((db) => [db, 1 + db / choices.range]);
  colourBar(pen, "magma", width - 34, height * 0.16, height * 0.68, marks);
  label(pen, "dB", width - 34, height * 0.16 - 13, "left");
  pen.font = `bold 12px ${colour("digits")}`;
  pen.lineJoin = "round";
  for (const source of sources) {
    const [x, y] = at(...view.place(source));
    pen.lineWidth = 4.5;
    ring(pen, x, y, 9, "#000000b0");
    pen.textAlign = "left";
    pen.strokeText(source.id || "", x + 12, y - 11);
    pen.lineWidth = 2;
    ring(pen, x, y, 9, trackColour(source.id));
    label(pen, source.id || "", x + 12, y - 11, "left", trackColour(source.id));
  }
}
