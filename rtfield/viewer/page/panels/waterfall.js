// A radio's spectrum and waterfall, coloured by bearing. A click picks a channel, and another lets it go.

import { angleTicks, axisAcross, axisUp, COMPASS, ticksAcross, ticksUp } from "../draw/axes.js";
import { colour, surface } from "../draw/canvas.js";
import { addPlot, addSection, only, write } from "../draw/dom.js";
import { label } from "../draw/labels.js";
import { clamp, toStep } from "../draw/numbers.js";
import { canChange, request } from "../settings.js";

export const needs = ["waterfall", "status"];

const ROWS = 150;
const LEAST_RANGE_DB = 15; // of the scale, so that noise alone stays dark
const REACH_PX = 14; // how far a click may miss a channel
const EMPTY_CHANNEL_HZ = 25e3; // what a click picks where nothing is heard
const SAME_DEG = 10; // neighbouring bands with angles this close are one channel

const { section, caption } = addSection("waterfall", "Waterfall");
const canvas = addPlot(section, "falls");
canvas.ariaLabel = "the spectrum and its history, coloured by bearing";

let rows = [], shown = null, refusal = "";

// Hue is the angle, and brightness the share of the scale. Without an angle it is grey.
function shade(angle, share) {
  const light = clamp(share, 0, 1), value = 255 * (angle === null ? 0.08 + 0.8 * light : 0.45 + 0.55 * light);
  const part = (n, k = (n + angle / 60) % 6) => value * (1 - (angle === null ? 0 : 0.85) * clamp(Math.min(k, 4 - k), 0, 1));
  return [part(5), part(3), part(1), 255];
}

export function take({ waterfall }) {
  if (!waterfall?.rows.length) return;
  const last = waterfall.rows.at(-1);
  rows = [...rows, ...waterfall.rows].filter((row) => row.carrier_hz === last.carrier_hz).slice(-ROWS);
}

// A row as an image one pixel high. It is kept until the scale changes.
function strip(row, floor, top) {
  if (row.scale === `${floor} ${top}`) return row.strip;
  const pixels = row.levels_db.flatMap((db, n) => shade(row.angles_deg[n], (db - floor) / (top - floor)));
  [row.scale, row.strip] = [`${floor} ${top}`, new OffscreenCanvas(row.levels_db.length, 1)];
  row.strip.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels), row.strip.width), 0, 0);
  return row.strip;
}

// In steps of 5 dB, so that it seldom changes.
function scale() {
  for (const row of rows) row.range ??= [Math.min(...row.levels_db), Math.max(...row.levels_db)];
  const lows = rows.map(({ range }) => range[0]).sort((a, b) => a - b), top = 5 * Math.ceil(Math.max(...rows.map(({ range }) => range[1])) / 5);
  return [Math.min(5 * Math.floor(lows[lows.length >> 2] / 5), top - LEAST_RANGE_DB), top];
}

function drawKey(pen, box, compass) {
  for (let y = 0; y < box.height; y++) {
    pen.fillStyle = `rgb(${shade(360 * (1 - y / box.height), 0.9).slice(0, 3)})`;
    pen.fillRect(box.left, box.top + y, box.width, 1.5);
  }
  for (const [angle, text] of angleTicks(0, 360, box.height, 40, compass ? COMPASS : {})) {
    label(pen, text, box.left + box.width + 4, box.top + box.height * (1 - angle / 360), "left");
  }
}

export function draw(view) {
  section.hidden = !rows.length;
  if (section.hidden) return;
  const { pen, width, height } = surface(canvas), last = rows.at(-1), { compass } = view.waterfall;
  const [low, high] = view.status?.band?.signal_hz ?? last.edges_hz, [floor, top] = scale();
  const above = { left: 36, top: 8, width: width - (compass ? 66 : 86), height: 64 };
  const below = { ...above, top: 84, height: height - 107 };
  const hertz = high >= 1e6 ? 1e6 : 1e3, marks = ticksAcross(pen, low, high, below.width, (hz, step) => toStep(hz / hertz, step / hertz));
  const x = axisAcross(pen, below, low, high, marks, null), level = axisUp(pen, above, floor, top);
  const past = ROWS * Math.max(...rows.map((row) => row.span_s));
  const y = axisUp(pen, below, -past, 0, ticksUp(-past, 0, below.height).map(([s, text]) => [s, `${text}s`]), null);
  pen.imageSmoothingEnabled = false;
  for (const row of rows) {
    const [from, to] = row.edges_hz.map((hz) => x(clamp(hz, low, high))), age = last.time - row.time;
    const [upper, lower] = [-age, -age - row.span_s].map((s) => Math.round(y(s)));
    if (age >= 0 && age < past) pen.drawImage(strip(row, floor, top), from, upper, to - from, Math.max(lower - upper, 1));
  }
  const [from, to] = last.edges_hz.map((hz) => x(clamp(hz, low, high))), step = (to - from) / last.levels_db.length;
  last.levels_db.forEach((db, n) => {
    const angle = last.angles_deg[n], peak = level(Math.max(db, floor));
    pen.fillStyle = angle === null ? colour("dim") : `rgb(${shade(angle, 0.9).slice(0, 3)})`;
    pen.fillRect(from + n * step, peak, step + 0.5, above.top + above.height - peak);
  });
  drawKey(pen, { ...above, left: above.left + above.width + 8, width: 8, height: height - 31 }, compass);

  const enabled = canChange(view) && view.status.controls.includes("band_hz"), picked = to - from < 0.95 * above.width;
  shown = { enabled, picked, low, high, box: above };
  canvas.style.cursor = enabled ? (picked ? "zoom-out" : "pointer") : "";
  const hint = !enabled ? "" : picked ? "; click for the whole band" : "; click to pick a channel";
  write(caption, refusal || `${only(view.blocks.waterfall)}dB against ${hertz === 1e6 ? "MHz" : "kHz"}, coloured by ${compass ? "bearing" : "azimuth"}${hint}`, refusal && "bad");
}

// The bands about `hz` that share a source, in the latest row that has one within `reach`.
function channelAt(hz, reach) {
  for (const { edges_hz: [low, high], angles_deg: angles } of rows.toReversed()) {
    const step = (high - low) / angles.length, away = (n) => Math.abs(low + (n + 0.5) * step - hz);
    const [nearest] = [...angles.keys()].filter((n) => angles[n] !== null && away(n) < reach + step / 2).sort((a, b) => away(a) - away(b));
    if (nearest === undefined) continue;
    const same = (n) => (angles[n] ?? null) !== null && Math.abs((angles[n] - angles[nearest] + 540) % 360 - 180) < SAME_DEG;
    let [first, last] = [nearest, nearest];
    while (same(first - 1)) first--;
    while (same(last + 1)) last++;
    if (last - first < 0.9 * angles.length) return [low + (first - 0.5) * step, low + (last + 1.5) * step];
  }
  const half = Math.min(EMPTY_CHANNEL_HZ, (shown.high - shown.low) / 8) / 2;
  return [hz - half, hz + half];
}

canvas.onclick = async ({ offsetX }) => {
  if (!shown?.enabled) return;
  const { low, high, box, picked } = shown, perPixel = (high - low) / box.width, within = (hz) => clamp(hz, low, high);
  const band = picked ? null : channelAt(within(low + (offsetX - box.left) * perPixel), REACH_PX * perPixel).map(within);
  refusal = await request({ band_hz: band });
};
