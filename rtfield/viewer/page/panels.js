// Maps: a few panels side by side, each with its own scale.

import { $, colour, element, label, line, ring, scale, short, surface, ticks } from "./draw.js";
import { PALETTES, colourBar } from "./palettes.js";

let maps = null;

export function takeMaps(fresh) {
  maps = fresh;
  for (const panel of maps.panels.filter((each) => each.pixels)) {
    const [rows, columns] = panel.shape, bytes = atob(panel.pixels), picture = new ImageData(columns, rows);
    const pixels = new Uint32Array(picture.data.buffer), { table } = PALETTES[panel.palette];
    for (let n = 0; n < bytes.length; n++) pixels[n] = table[bytes.charCodeAt(n)];
    panel.raster = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    panel.raster.getContext("2d").putImageData(picture, 0, 0);
  }
}

function drawPanel(id, panel) {
  const { pen, width, height } = surface(id), [x0, x1, y0, y1] = panel.box, [low, high] = panel.limits;
  const wide = Math.max(Math.min(width - 124, (height - 44) * panel.aspect), 2), tall = wide / panel.aspect;
  const left = 52 + (width - 124 - wide) / 2, top = (height - tall) / 2 - 12;
  const at = (x, y) => [left + wide * (x - x0) / (x1 - x0), top + tall * (y1 - y) / (y1 - y0)];
  pen.imageSmoothingEnabled = !panel.stretched || panel.shape[1] > wide;
  pen.drawImage(panel.raster, left, top, wide, tall);
  for (const x of ticks(x0, x1, wide / 70)) {
    line(pen, ...at(x, y0), at(x, y0)[0], top + tall + 3, colour("dim"));
    label(pen, short(x), at(x, y0)[0], top + tall + 11);
  }
  for (const y of ticks(y0, y1, tall / 50)) {
    line(pen, ...at(x0, y), left - 3, at(x0, y)[1], colour("dim"));
    label(pen, short(y), left - 6, at(x0, y)[1], "right");
  }
  label(pen, `${panel.axes[0]} across, ${panel.axes[1]} up`, left + wide / 2, top + tall + 26);
  const share = (value) => ((value - low) / (high - low)) ** (panel.stretched ? 0.5 : 1);
  colourBar(pen, panel.palette, left + wide + 10, top, tall, ticks(low, high, tall / 50).map((v) => [v, share(v) || 0]));
  pen.beginPath();
  pen.rect(left, top, wide, tall);
  pen.clip();
  pen.fillStyle = "#ffffffd0";
  for (const dot of panel.dots) pen.fillRect(at(...dot)[0] - 1, at(...dot)[1] - 1, 2.5, 2.5);
  pen.lineWidth = 1.5;
  for (const mark of panel.rings) ring(pen, ...at(...mark), 6, "#5ec8f2");
}

function drawCurve(id, { x, y, axes, logarithmic }) {
  const { pen, width, height } = surface(id), box = { left: 62, top: 10, width: width - 80, height: height - 54 };
  if (!x.length) return;
  if (logarithmic) [x, y] = [x.map(Math.log10), y.map((value) => Math.log10(value || 1e-30))];
  const ends = (values) => [Math.min(...values), Math.max(...values) + (values.some((v) => v !== values[0]) ? 0 : 1)];
  const [x0, x1] = ends(x), up = scale(pen, box, ...ends(y)), across = (value) => box.left + box.width * (value - x0) / (x1 - x0);
  for (const value of ticks(x0, x1, box.width / 70)) label(pen, short(value), across(value), box.top + box.height + 11);
  const [along, upward] = axes.map((name) => (logarithmic ? `log₁₀ ${name}` : name));
  label(pen, upward ? `${along} across, ${upward} up` : along, width / 2, box.top + box.height + 26);
  pen.strokeStyle = "#5ec8f2";
  pen.beginPath();
  x.forEach((value, n) => pen.lineTo(across(value), up(y[n])));
  pen.stroke();
}

export function drawMaps() {
  $("maps").hidden = !maps?.panels.length;
  if ($("maps").hidden) return;
  $("about").textContent = maps.heading;
  if ($("panels").children.length !== maps.panels.length) {
    $("panels").replaceChildren(...maps.panels.map((_, n) => {
      const figure = element("figure"), plot = element("div", "", "plot");
      plot.append(Object.assign(element("canvas"), { id: `panel${n}`, role: "img" }));
      figure.append(element("figcaption"), plot);
      return figure;
    }));
  }
  maps.panels.forEach((panel, n) => {
    $("panels").children[n].firstChild.textContent = $(`panel${n}`).ariaLabel = panel.title;
    (panel.pixels ? drawPanel : drawCurve)(`panel${n}`, panel);
  });
}
