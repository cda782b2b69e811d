// What several arrays find together: a map, and tables of the fixes and of the stations.

import { trackColour } from "../draw/canvas.js";
import { addPlot, addSection, element, write } from "../draw/dom.js";
import { clamp, decade, fixed, toBearing } from "../draw/numbers.js";
import { addTable } from "../draw/table.js";
import { drawFixMap } from "../maps/fix_map.js";

export const needs = ["fixes", "status"];

const RADIO_HZ = 1e6;

const { section, caption } = addSection("fused", "Positions");
const pair = section.appendChild(element("div", "", "pair")), canvas = addPlot(pair, "fixmap");
const tables = pair.appendChild(element("div", "", "tables"));
const fillFixes = addTable(tables, "fixes"), fillStations = addTable(tables, "stations");
const ambiguity = section.appendChild(element("p", "", "caption"));
canvas.ariaLabel = "a map of the stations, their bearings and the fixes, with north up";

// The sources by id, and then the candidates, which have none.
function listed({ now, earlier, summary }, ended) {
  const fixes = ended ? summary : [...now.map((fix) => ({ ...fix, silent: !fix.active })), ...earlier.map((fix) => ({ ...fix, silent: true }))];
  return [...fixes.filter(({ doubt }) => !doubt).sort((a, b) => a.id - b.id), ...fixes.filter(({ doubt }) => doubt)];
}

// A length, to the second digit of the fix's error.
const metres = (value, fix) => fixed(value, clamp(1 - decade(fix.error_m || 1), 0, 3));

function drawFixes(fixes, sited, ended) {
  const radio = fixes.some(({ band_hz: band }) => band?.[0] > RADIO_HZ);
  const columns = [
    ["id", (fix) => (fix.doubt ? `${fix.doubt}?` : `● ${fix.id}${ended && fix.moved ? " last" : ""}`)],
    ...sited ? ["latitude", "longitude"].map((name) => [name, (fix) => fixed(fix[name], 6)]) : [],
    ...["east, m", "north, m"].map((name, axis) => [name, (fix) => metres(fix.position_m[axis], fix)]),
    ["error, m", (fix) => `±${metres(fix.error_m, fix)}`],
    ["up, m", (fix) => `${metres(fix.position_m[2], fix)} ±${metres(Math.sqrt(fix.covariance[2][2]), fix)}`],
    ...radio ? [["MHz", ({ band_hz: band }) => fixed(band && (band[0] + band[1]) / 2e6, 4)]] : [],
    ["stations", (fix) => `${fix.stations.length}`],
  ];
  const title = ended ? `summary of the run${fixes.length ? "" : ": no source was placed"}`
    : fixes.length ? "now; the silent are dimmed" : "no fix so far";
  fillFixes(title + (fixes.some(({ doubt }) => doubt) ? "; those with a ? are in doubt" : ""), columns.map(([name]) => name), fixes.map((fix) => ({
    cells: columns.map(([, text]) => text(fix)), colour: fix.doubt ? "var(--wary)" : trackColour(fix.id), dim: fix.silent,
  })));
}

function drawStations(stations, ended) {
  fillStations("", ["station", "state", `${ended ? "last " : ""}bearings (to id)`], stations.map(({ name, state, lines }) => ({
    cells: [name, state, lines.map(({ bearing_deg: bearing, source }) => `${toBearing(bearing)}${source ? `\u00a0(${source})` : ""}`).join(", ") || "–"],
    colour: state === "heard" ? "" : "var(--wary)",
  })));
}

export function draw({ fixes: fused, state, status }) {
  section.hidden = !fused && !status?.fused;
  pair.hidden = !fused;
  if (!fused) return write(caption, "no station has given a result");
  const ended = state === "ended", fixes = listed(fused, ended);
  const stations = fused.stations.map((station) => ({ ...station, lines: ended ? station.summary : station.now }));
  drawFixes(fixes, stations.some((station) => "latitude" in station), ended);
  drawStations(stations, ended);
  write(ambiguity, fused.ambiguity);
  const unseen = drawFixMap(canvas, fused.limits, stations, fixes).map(({ id, doubt }) => (doubt ? `${doubt}?` : id));
  write(caption, `north up; ellipses hold 95 %, and dashed ones are in doubt${unseen.length ? `; out of view: ${[...new Set(unseen)].join(", ")}` : ""}`);
}
