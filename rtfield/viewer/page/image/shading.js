// The image's pixels: averaged over time, in decibels below a peak that is held and decays slowly.

import { clamp } from "../draw/numbers.js";
import { PALETTES } from "../draw/palettes.js";

const PEAK_DECAY_DB_PER_S = 3;
const MOST_AUTO_DB = 20;
const LEAST_SHADE = -0.2; // a little under the scale, so that its lower edge stays smooth
const SETTLING_S = 0.5; // after a change of settings, images made with the old ones may still come

export const raster = document.createElement("canvas");
let latest = null, power = null, peakDb = -Infinity, changedAt = -Infinity, lookup = {};

// The level in dB of the top of the scale, or null if the image is blank.
export const top = () => (peakDb > -299 ? peakDb : null);

// Add an image to the mean over `averageS` seconds. Returns whether the mean has begun afresh, as it
// does when the images before were of something else.
export function accumulate(image, averageS) {
  if (latest && (latest.setup !== image.setup || image.time < latest.time)) changedAt = image.time;
  const alike = latest && ["grid", "level", "heading", "strongest"].every((key) => latest[key] === image[key]);
  const same = alike && image.time > Math.max(latest.time, changedAt + SETTLING_S), elapsed = same ? image.time - latest.time : Infinity;
  const share = averageS && same ? 1 - Math.exp(-elapsed / averageS) : 1;
  const bytes = atob(image.pixels);
  if (!same) power = new Float64Array(bytes.length);
  let peak = 1e-30;
  for (let n = 0; n < bytes.length; n++) {
    power[n] += share * (10 ** ((image.peak_db - bytes.charCodeAt(n) / 4) / 10) - power[n]);
    peak = Math.max(peak, power[n]);
  }
  peakDb = Math.max(10 * Math.log10(peak), peakDb - PEAK_DECAY_DB_PER_S * elapsed);
  latest = image;
  return !same;
}

// Each screen pixel's row and column in the grid, cached until the view or the size changes.
function cells(view, width, height) {
  const key = `${latest.grid} ${view.key} ${width} ${height}`;
  if (lookup.key !== key) {
    lookup = { key, at: new Float32Array(2 * width * height) };
    for (let n = 0; n < width * height; n++) {
      lookup.at.set(view.cell((n % width + 0.5) / width, (Math.floor(n / width) + 0.5) / height), 2 * n);
    }
  }
  return lookup.at;
}

// From the peak down to the median of what is in view, so that half of a photograph stays clear.
function autoRange(view, at) {
  const [rows, columns] = latest.shape, seen = [];
  for (let n = 0; n < at.length; n += 2 * 97) { // a prime stride, so as not to follow a column
    const row = Math.round(at[n] * (rows - 1)), column = Math.round(at[n + 1] * (columns - !view.wraps)) % columns;
    if (at[n] >= 0) seen.push(power[row * columns + column]);
  }
  const median = seen.sort((a, b) => a - b)[seen.length >> 1] ?? 0;
  return clamp(peakDb - 10 * Math.log10(median), 1, MOST_AUTO_DB);
}

// Shade the raster over a range in dB, or 0 to choose one. Returns that range, and the brightest
// point of the unit square.
export function paint(view, width, height, chosenRange) {
  const [rows, columns] = latest.shape, at = cells(view, width, height), range = chosenRange || autoRange(view, at);
  // Cut off before they are interpolated, or a lone bright cell would shrink to nothing.
  const shades = power.map((value) => Math.max(1 + (10 * Math.log10(value + 1e-300) - peakDb) / range, LEAST_SHADE));
  const picture = new ImageData(width, height), pixels = new Uint32Array(picture.data.buffer);
  const black = latest.peak_db <= -299 && peakDb <= -299;
  const table = PALETTES.magma[view.clear ? "veil" : "table"];
  let brightest = 0, most = -Infinity;
  for (let n = 0; n < pixels.length; n++) {
    if (Number.isNaN(at[2 * n])) {
      // Outline the grid, or clear would not tell quiet from not mapped.
      const beside = [n % width && n - 1, (n + 1) % width && n + 1, n - width, n + width];
      if (beside.some((m) => m && at[2 * m] >= 0)) pixels[n] = 0xb0ffffff;
      continue;
    }
    const row = Math.max(at[2 * n], 0) * (rows - 1), column = at[2 * n + 1] * (columns - !view.wraps);
    const above = Math.floor(row) * columns, below = Math.ceil(row) * columns, down = row % 1;
    const left = Math.floor(column) % columns, right = Math.ceil(column) % columns, across = column % 1;
    let shade = (1 - down) * ((1 - across) * shades[above + left] + across * shades[above + right])
      + down * ((1 - across) * shades[below + left] + across * shades[below + right]);
    if (view.polar) { // filled out to the level, with an edge one pixel wide
      const radius = 1 - at[2 * n];
      shade = radius * clamp((shade - radius) * width / 2 + 0.5, 0, 1);
    }
    if (shade > most && at[2 * n] >= 0) [brightest, most] = [n, shade];
    pixels[n] = table[black ? 0 : Math.round(255 * clamp(shade, 0, 1))];
  }
  Object.assign(raster, { width, height }).getContext("2d").putImageData(picture, 0, 0);
  return { range, brightest: [brightest % width / width, brightest / width / height] };
}
