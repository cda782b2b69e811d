// An array's sources: their table, and their recent course.

import { COMPASS, angleTicks, axisAcross, axisUp, ticksAcross, ticksUp, widest } from "../draw/axes.js";
import { colour, line, surface, trackColour } from "../draw/canvas.js";
import { $, only, write } from "../draw/dom.js";
import { label } from "../draw/labels.js";
import { bearingOf, clamp, decade, fixed, toBearing, toStep, whole } from "../draw/numbers.js";
import { addTable } from "../draw/table.js";
import { extentOf, slownessOf } from "../image/projections.js";

export const needs = ["sources", "results"];

const SPAN_S = 30;
const LEAST_RESULTS = 30, MOST_RESULTS = 3000;
const AXES = ["x, m", "y, m", "depth z, m"];

const results = [], fillTable = addTable($("tracks").querySelector(".pair"), "sources");

export function take(news) {
  results.push(...news.results ?? []);
  results.splice(0, results.length - MOST_RESULTS);
}

// The results to plot. Those of a slow stream span more time; seismic arrivals are rare, so all are kept.
function recent(grid) {
  const first = slownessOf(grid) ? 0 : results.findIndex((result) => result.time >= results.at(-1).time - SPAN_S);
  return results.slice(clamp(results.length - LEAST_RESULTS, 0, first));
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

// An error is never rounded to zero.
function errorText(error, digits, unit = "") {
  if (!Number.isFinite(error)) return "–";
  return (error < 10 ** -digits ? `<${fixed(10 ** -digits, digits)}` : `±${fixed(error, digits)}`) + unit;
}

const degrees = (digits) => (value) => `${fixed(value, digits)}°`;
const ANGLE = { range: [0, 360], angle: true, text: toBearing };
const ANGLE_ERROR = { name: "error", of: (source) => source.error_deg, text: (error) => errorText(error, 1, "°") };

// What places a source: each quantity's name, its value for a source, and its text in the table.
// Those with a range are plotted.
function quantities({ grid, heading_deg: heading }, sources) {
  const extent = extentOf(grid), most = slownessOf(grid), have = (key) => sources.some((source) => key in source);
  if (most) {
    return [
      { ...ANGLE, name: "back-azimuth", names: COMPASS, of: (source) => source.bearing_deg },
      ANGLE_ERROR,
      { name: "speed, m/s", of: (source) => source.apparent_speed, text: whole },
      { name: "slowness, s/km", range: [0, most], of: (source) => source.slowness_s_km },
    ];
  }
  if (extent) {
    const digits = clamp(3 - decade(extent[0][1] - extent[0][0]), 1, 3), text = (value) => fixed(value, digits);
    const distance = ({ distance_m: far, distance_error_m: error }) => (Number.isFinite(error) ? `${text(far)} ±${text(Math.max(error, 10 ** -digits))}` : "unknown");
    const ranged = have("distance_m"); // a measurement in a box has a plane for its grid
    return [
      ...AXES.slice(0, ranged ? 3 : extent.length).map((name, axis) => ({ name, range: extent[axis], of: (source) => source.position_m?.[axis], text })),
      ranged ? { name: "distance, m", of: (source) => source, text: distance }
        : { name: "error, m", of: (source) => source.error_m, text: (error) => errorText(error, digits) },
    ];
  }
  const around = heading === null ? { name: "azimuth", of: (source) => source.azimuth_deg }
    : { name: "bearing", names: COMPASS, of: (source) => bearingOf(source.azimuth_deg, heading) };
  return [
    ...have("ra_deg") ? [["RA", "ra_deg"], ["dec", "dec_deg"]].map(([name, key]) => ({ name, of: (source) => source[key], text: degrees(2) })) : [],
    { ...ANGLE, ...around },
    { name: "elevation", of: (source) => source.elevation_deg, text: degrees(1) },
    ANGLE_ERROR,
  ];
}

function drawTable(view, shown) {
  const rows = listed(view).map((source) => ({
    cells: [`● ${source.id || ""}`, ...shown.map(({ of, text }) => text(of(source))), fixed(10 * Math.log10(source.power), 1)],
    colour: trackColour(source.id),
    dim: source.silent,
  }));
  const title = view.state === "ended" ? `summary of the run${rows.length ? "" : ": no sources"}`
    : !rows.length ? "no sources so far" : "now; the silent are dimmed";
  fillTable(title, ["id", ...shown.map(({ name }) => name), view.sources.unit.replace(/^dB$/, "power, dB")], rows);
}

function drawHistory(shown, plotted) {
  const canvas = $("history");
  canvas.parentNode.style.minHeight = `${Math.max(160, 14 + 90 * shown.length)}px`;
  canvas.ariaLabel = `${shown.map(({ name }) => name).join(" and ")} against time`;
  const { pen, width, height } = surface(canvas), pitch = (height - 14) / shown.length, tall = pitch - 30;
  const start = plotted[0] === results[0] && plotted[0].time < 1 ? 0 : plotted[0].time, end = Math.max(plotted.at(-1).time, start + 10);
  const marks = shown.map(({ range, angle, names }) => (angle ? angleTicks(...range, tall, 26, names) : ticksUp(...range, tall, 6)));
  const left = widest(pen, marks.flat()) + 8, times = ticksAcross(pen, start, end, width - left - 8, (...tick) => `${toStep(...tick)} s`);
  shown.forEach(({ name, range, of }, index) => {
    const box = { left, top: 22 + index * pitch, width: width - left - 8, height: tall }, last = index === shown.length - 1;
    const x = axisAcross(pen, box, start, end, times.map(([time, text]) => [time, last ? text : ""])), y = axisUp(pen, box, ...range, marks[index]);
    label(pen, name, left, box.top - 12, "left");
    for (const result of plotted) {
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
  const shown = quantities(view.sources, listed(view));
  write($("ambiguity"), (only(view.blocks.sources) + view.sources.ambiguity).replace(/; $/, ""));
  drawTable(view, shown.filter(({ text }) => text));
  drawHistory(shown.filter(({ range }) => range), recent(view.sources.grid));
}
