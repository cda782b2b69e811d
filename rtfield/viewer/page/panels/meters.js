// Bars: the eigenvalues, and each channel's level and health.

import { axisUp } from "../draw/axes.js";
import { colour, surface } from "../draw/canvas.js";
import { $, only, write } from "../draw/dom.js";
import { label } from "../draw/labels.js";
import { clamp } from "../draw/numbers.js";

export const needs = ["status"];

const DEPTH_DB = 60;
const NOTHING_DB = -199; // `health` gives -200 for a channel that never changes

// The top of each chart's scale. It moves in steps of 10 dB, and falls only when over 30 dB high.
const tops = {};

function bars(id, values, names, fill) {
  const { pen, width, height } = surface($(id));
  const wanted = 10 * Math.ceil(Math.max(...values, -120) / 10);
  const top = tops[id] = wanted > (tops[id] ?? -Infinity) || wanted < tops[id] - 30 ? wanted : tops[id];
  const box = { left: 34, top: 7, width: width - 36, height: height - 28 };
  const y = axisUp(pen, box, top - DEPTH_DB, top);
  const pitch = box.width / values.length, thick = clamp(0.62 * pitch, Math.min(1, pitch), 22);
  const every = Math.ceil((8 + 7 * String(names.at(-1)).length) / pitch);
  values.forEach((value, index) => {
    const middle = box.left + pitch * (index + 0.5), bottom = y(top - DEPTH_DB);
    const level = Math.min(y(clamp(value, top - DEPTH_DB, top)), bottom - 2);
    pen.fillStyle = `${colour(fill(index))}55`;
    pen.fillRect(middle - thick / 2, level, thick, bottom - level);
    pen.fillStyle = colour(fill(index));
    pen.fillRect(middle - thick / 2, level, thick, 2);
    if (index % every === 0) label(pen, names[index], middle, height - 7, "center", colour(fill(index) === "bad" ? "bad" : "dim"));
  });
}

function drawEigenvalues({ eigenvalues, block }) {
  write($("eigenunit"), `${only(block)}dB, over the band`);
  const decibels = eigenvalues.slice(0, 64).map((value) => 10 * Math.log10(Math.max(value, 1e-30)));
  bars("eigenvalues", decibels, decibels.map((_, index) => index + 1), () => "accent");
}

function drawChannels({ channels, levels_db: levels, faults, block }) {
  const named = channels.flatMap((channel, index) => (faults[index] ? [`${channel} is ${faults[index]}`] : []));
  const more = named.length > 4 ? `, and ${named.length - 4} more` : "", silent = levels.every((db) => db < NOTHING_DB);
  const scaled = levels.every((db) => db <= 0); // physical units, as of seismometers, have no full scale
  const trouble = named.slice(0, 4).join(", ") + more || (silent ? "no signal on any channel; is the input muted?" : "");
  write($("faults"), only(block) + (trouble || `dB${scaled ? " of full scale" : ""}; no faults`), trouble ? "bad" : "");
  bars("meters", levels, channels, (index) => (silent || faults[index] ? "bad" : "good"));
}

export function draw({ status }) {
  $("spectrum").hidden = !status?.fpca.eigenvalues;
  $("channels").hidden = !status?.health.channels;
  if (!$("spectrum").hidden) drawEigenvalues(status.fpca);
  if (!$("channels").hidden) drawChannels(status.health);
}
