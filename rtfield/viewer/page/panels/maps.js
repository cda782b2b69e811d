// A field's map or photons' decomposition: a few panels, the values under the pointer, and a table.

import { addPlot, addSection, element, redraw, write } from "../draw/dom.js";
import { fixed, measured, short, toStep, whole } from "../draw/numbers.js";
import { addTable } from "../draw/table.js";
import { drawLegend } from "../maps/marks.js";
import { decode, drawCurve, drawImage, heightFor, marginsOf, readAt } from "../maps/plots.js";

export const needs = ["maps"];

const { section, caption } = addSection("maps", "Map");
const pair = section.appendChild(element("div", "", "pair")), figures = pair.appendChild(element("div"));
const fillTable = addTable(pair, "places"), legend = section.appendChild(element("ul")), readout = element("output");
[caption.id, figures.id, legend.id, readout.id] = ["about", "panels", "legend", "readout"];

let panels = [], canvases = [], pointer = null;

export function take({ maps }) {
  if (maps) panels = maps.panels.map((panel) => (panel.values ? decode(panel) : panel));
}

function build() {
  figures.replaceChildren();
  canvases = panels.map((_, n) => {
    const figure = figures.appendChild(element("figure"));
    figure.append(element("figcaption"));
    const canvas = addPlot(figure, `panel${n}`);
    canvas.onpointerdown = canvas.onpointermove = ({ offsetX, offsetY }) => point({ canvas, pixel: [offsetX, offsetY] });
    canvas.onpointerleave = ({ pointerType }) => { if (pointerType === "mouse") point(null); }; // a finger's choice stays
    return canvas;
  });
}

function point(to) {
  pointer = to;
  redraw();
}

function drawReadout(place) {
  const readings = place ? panels.filter((panel) => panel.quoted).map((panel) => readAt(panel, place)) : [];
  readout.hidden = !readings.length;
  if (readout.hidden) return;
  write(readout, [readings[0][0], ...readings.map(([, text]) => text)].join("\n"));
  const { canvas, pixel: [x, y] } = pointer;
  canvas.after(readout);
  readout.style.left = `${Math.max(Math.min(x + 14, canvas.clientWidth - readout.offsetWidth), 0)}px`;
  readout.style.top = `${y > readout.offsetHeight ? y - readout.offsetHeight - 14 : y + 20}px`;
}

function drawPanels({ marks, marked_panels: marked }) {
  if (canvases.length !== panels.length) build();
  figures.hidden = !panels.length;
  if (!panels.length) return;
  const margins = marginsOf(canvases[0], panels.filter((panel) => panel.values));
  const place = pointer?.canvas.placeAt?.(...pointer.pixel);
  panels.forEach((panel, n) => {
    const canvas = canvases[n], plot = canvas.parentNode;
    canvas.ariaLabel = panel.logarithmic ? `${panel.title}: log₁₀ ${panel.axes[1]}` : panel.title;
    write(plot.previousSibling, canvas.ariaLabel);
    plot.style.height = `${Math.round(heightFor(panel, canvas.clientWidth, margins))}px`;
    canvas.placeAt = panel.values ? drawImage(canvas, panel, margins, marked.includes(n) ? marks : {}, place) : drawCurve(canvas, panel);
  });
  drawReadout(place);
}

function pointsTable({ points, quantity, geographic }) {
  const coordinate = (value) => (Math.abs(value) < 1e4 && !geographic ? short(value) : toStep(value, geographic ? 1e-4 : 0.1));
  return [
    "points asked for; the error is a new reading's",
    ["", ...(geographic ? ["longitude", "latitude"] : ["x", "y"]), quantity, "error"],
    points.map(({ place, value, error }) => [...place.map(coordinate), ...measured(value, error)]),
  ];
}

function sourcesTable({ sources, axes }) {
  const onSky = sources[0]?.lon_deg !== undefined;
  const columns = onSky ? [["lon, °", "lon_deg", 3], ["lat, °", "lat_deg", 3], ...axes.slice(2).map((axis) => [axis, axis, 1])]
    : axes.map((axis) => [axis, axis, 1]);
  return [
    sources.length ? "point sources, brightest first; σ is the significance" : "no point sources",
    ["", ...columns.map(([name]) => name), "flux", "error", "σ"],
    sources.map((source) => [
      ...columns.map(([, key, digits]) => fixed(source[key], digits)),
      ...measured(source.flux, source.flux * source.counts_sigma / source.counts),
      fixed(source.significance, 0),
    ]),
  ];
}

export function draw({ maps }) {
  section.hidden = !maps || !(panels.length || maps.count);
  if (section.hidden) return;
  write(caption, maps.heading + (maps.degraded ? "; degraded, to keep up" : ""), maps.degraded ? "wary" : "");
  const [title, headings, rows = []] = maps.sources ? sourcesTable(maps) : maps.points.length ? pointsTable(maps) : [""];
  const cut = maps.count > rows.length ? ` (${rows.length} of ${whole(maps.count)})` : "";
  fillTable(title + cut, headings, rows.map((cells, n) => ({ cells: [n + 1, ...cells] })));
  drawLegend(legend, panels.some((panel) => panel.values) ? maps.marks : {});
  drawPanels(maps);
}
