// An array's sources: their table, and their last half minute.

import { COMPASS, angleTicks, axisAcross, axisUp, ticksAcross, ticksUp, widest } from "../draw/axes.js";
import { colour, line, surface, trackColour } from "../draw/canvas.js";
import { $, write } from "../draw/dom.js";
import { label } from "../draw/labels.js";
import { bearingOf, clamp, decade, fixed, toStep } from "../draw/numbers.js";
import { addTable } from "../draw/table.js";
import { extentOf } from "../image/projections.js";

export const needs = ["sources", "results"];

const SPAN_S = 30;
const MOST_RESULTS = 3000;
const AXES = ["x, m", "y, m", "depth z, m"];

const results = [], fillTable = addTable($("tracks").querySelector(".pair"), "sources");

export function take(news) {
  results.push(...news.results ?? []);
  const first = results.findIndex((result) => result.time >= results.at(-1).time - SPAN_S);
  results.splice(0, Math.max(first, results.length - MOST_RESULTS));
}

const byId = (sources) => sources.toSorted((a, b) => a.id - b.id);

// The sources to show: those of the moment, then the `earlier`; or, once it has ended, the run's summary.
export function listed({ state, sources }) {
  if (!sources) return [];
  if (state === "ended") return byId(sources.summary);
  return [
    ...byId([...sources.now.map((each) => ({ ...each, silent: !each.active })), ...sources.paused.map((each) => ({ ...each, silent: true }))]),
    ...byId(sources.earlier).map((each) => ({ ...each, silent: true, earlier: true })),
  ];
}

// What places a source: each quantity's name, its range, its value for a source, and its text.
function quantities({ grid, heading_deg: heading }) {
  const extent = extentOf(grid), degrees = (value) => `${fixed(value, 1)}°`;
  if (extent) {
    const digits = clamp(3 - decade(extent[0][1] - extent[0][0]), 1, 3), text = (value) => fixed(value, digits);
    return extent.map((range, axis) => ({ name: AXES[axis], range, of: (source) => source.position_m?.[axis], text, digits }));
  }
  const around = heading === null ? { name: "azimuth", of: (source) => source.azimuth_deg }
    : { name: "bearing", names: COMPASS, of: (source) => bearingOf(source.azimuth_deg, heading) };
  return [
    { ...around, range: [0, 360], angle: true, text: (value) => degrees(Math.round(10 * value) % 3600 / 10) },
    { name: "elevation", of: (source) => source.elevation_deg, text: degrees },
  ];
}

// An error is never rounded to zero.
function errorOf(source, { angle, digits }) {
  const [error, places, unit] = angle ? [source.error_deg, 1, "°"] : [source.error_m, digits, ""];
  if (!Number.isFinite(error)) return "–";
  return (error < 10 ** -places ? `<${fixed(10 ** -places, places)}` : `±${fixed(error, places)}`) + unit;
}

function drawTable(view, shown) {
  const rows = listed(view).map((source) => ({
    cells: [`● ${source.id || ""}`, ...shown.map(({ of, text }) => text(of(source))), errorOf(source, shown[0]), fixed(10 * Math.log10(source.power), 1)],
    colour: trackColour(source.id),
    dim: source.silent,
  }));
  const title = view.state === "ended" ? `summary of the run${rows.length ? "" : ": no sources"}`
    : !rows.length ? "no sources so far" : "now; the silent are dimmed";
  fillTable(title, ["id", ...shown.map(({ name }) => name), shown[0].angle ? "error" : "error, m", view.sources.unit.replace(/^dB$/, "power, dB")], rows);
}

function drawHistory(shown) {
  const canvas = $("history");
  canvas.parentNode.style.minHeight = `${Math.max(160, 14 + 90 * shown.length)}px`;
  canvas.ariaLabel = `${shown.map(({ name }) => name).join(" and ")} against time`;
  const { pen, width, height } = surface(canvas), pitch = (height - 14) / shown.length, tall = pitch - 30;
  const first = results[0].time, start = Math.max(results.at(-1).time - SPAN_S, first < 1 ? 0 : first), end = Math.max(results.at(-1).time, start + 10);
  const marks = shown.map(({ range, angle, names }) => (angle ? angleTicks(...range, tall, 26, names) : ticksUp(...range, tall, 6)));
  const left = widest(pen, marks.flat()) + 8, times = ticksAcross(pen, start, end, width - left - 8, (...tick) => `${toStep(...tick)} s`);
  shown.forEach(({ name, range, of }, index) => {
    const box = { left, top: 22 + index * pitch, width: width - left - 8, height: tall }, last = index === shown.length - 1;
    const x = axisAcross(pen, box, start, end, times.map(([time, text]) => [time, last ? text : ""])), y = axisUp(pen, box, ...range, marks[index]);
    label(pen, name, left, box.top - 12, "left");
    for (const result of results) {
      if (result.gap) line(pen, x(result.time), box.top, x(result.time), box.top + tall, `${colour("bad")}80`);
      for (const source of result.sources) {
        pen.fillStyle = trackColour(source.id) + (source.active ? "" : "60");
        pen.fillRect(x(result.time) - 1.25, y(clamp(of(source), ...range)) - 1.25, 2.5, 2.5);
      }
    }
  });
}

export function draw(view) {
  $("tracks").hidden = !view.sources || !results.length;
  if ($("tracks").hidden) return;
  const shown = quantities(view.sources);
  write($("ambiguity"), view.sources.ambiguity);
  drawTable(view, shown);
  drawHistory(shown.filter(({ range }) => range));
}
