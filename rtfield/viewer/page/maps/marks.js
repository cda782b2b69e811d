// The marks on a map, and their legend. Each kind draws a list of points that are in pixels.

import { SHADOW, colour, line, outlined, ring } from "../draw/canvas.js";
import { element } from "../draw/dom.js";
import { labelBeside, reserve } from "../draw/labels.js";

const MOST_NUMBERED = 20;

function polygon(pen, x, y, corners, fill) {
  pen.beginPath();
  for (const [across, down] of corners) pen.lineTo(x + across, y + down);
  pen.closePath();
  Object.assign(pen, { strokeStyle: SHADOW, lineWidth: 3, fillStyle: fill }).stroke();
  pen.fill();
  pen.lineWidth = 1;
}

const square = (half) => [[-half, -half], [half, -half], [half, half], [-half, half]];
const each = (paint) => (pen, points) => points.forEach((point) => paint(pen, ...point));

// In the order in which they are drawn. The `numbered` are labelled with their rows in the table.
const KINDS = {
  sensor: {
    meaning: "sensor",
    draw: each((pen, x, y) => {
      Object.assign(pen, { fillStyle: "#00000080" }).fillRect(x - 2, y - 2, 4, 4);
      Object.assign(pen, { fillStyle: "#ffffff" }).fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
    }),
  },
  trail: {
    meaning: "its trail",
    sample: [[2, 12], [8, 6], [16, 10]],
    draw(pen, points) {
      pen.lineWidth = 1.5;
      points.slice(1).forEach((point, n) => {
        pen.globalAlpha = 0.12 + 0.88 * 0.96 ** (points.length - n - 2); // older legs fade
        line(pen, ...points[n], ...point, "#ffffff");
      });
      Object.assign(pen, { globalAlpha: 1, lineWidth: 1 });
    },
  },
  waypoint: {
    meaning: "next waypoint",
    draw: each((pen, x, y) => outlined(pen, "#5ec8f2", (stroke) => {
      line(pen, x - 5, y - 5, x + 5, y + 5, stroke);
      line(pen, x - 5, y + 5, x + 5, y - 5, stroke);
    })),
  },
  vehicle: { meaning: "vehicle", draw: each((pen, x, y) => polygon(pen, x, y, [[0, -7], [6, 5], [-6, 5]], colour("bad"))) },
  point: { meaning: "point asked for", numbered: true, draw: each((pen, x, y) => polygon(pen, x, y, square(3.5), colour("accent"))) },
  source: {
    meaning: "point source",
    numbered: true,
    draw: each((pen, x, y) => outlined(pen, "#5ec8f2", (stroke) => ring(pen, x, y, 6, stroke), 1.2)),
  },
};

const present = (marks, order) => order.filter((kind) => marks[kind]?.length);

// `at` gives a place's pixel, and `holds` says whether that is on the map.
export function drawMarks(pen, marks, at, holds) {
  const labelled = [];
  for (const kind of present(marks, Object.keys(KINDS))) {
    const spots = marks[kind].map((place) => (place.includes(null) ? [NaN, NaN] : at(...place)));
    KINDS[kind].draw(pen, spots.filter(holds));
    if (KINDS[kind].numbered) labelled.push(...spots.slice(0, MOST_NUMBERED).map((spot, n) => [n + 1, spot]).filter(([, spot]) => holds(spot)));
  }
  for (const [, spot] of labelled) reserve(pen, ...spot, 6);
  for (const [number, spot] of labelled) labelBeside(pen, number, ...spot, 6, colour("ink"), [2]);
}

export function drawLegend(legend, marks) {
  const kinds = present(marks, ["vehicle", "trail", "waypoint", "sensor", "point", "source"]);
  if (legend.dataset.kinds === kinds.join()) return;
  legend.dataset.kinds = kinds.join();
  legend.replaceChildren(...kinds.map((kind) => {
    const item = element("li", KINDS[kind].meaning), swatch = Object.assign(element("canvas"), { width: 36, height: 36 });
    const pen = swatch.getContext("2d");
    pen.scale(2, 2);
    KINDS[kind].draw(pen, KINDS[kind].sample ?? [[9, 9]]);
    item.prepend(swatch);
    return item;
  }));
}
