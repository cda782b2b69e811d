// Bars: the eigenvalues, and each channel's level and health.

import { $, clamp, colour, label, scale, surface } from "./draw.js";

// The top of each chart's scale. It moves in steps of 10 dB, and falls only when over 30 dB high.
const tops = {};

function bars(id, values, names, depth, fill) {
  const { pen, width, height } = surface(id);
  const wanted = 10 * Math.ceil(Math.max(...values, -120) / 10);
  const top = tops[id] = wanted > (tops[id] ?? -Infinity) || wanted < tops[id] - 30 ? wanted : tops[id];
  const box = { left: 32, top: 6, width: width - 34, height: height - 23 };
  const y = scale(pen, box, top - depth, top);
  const pitch = box.width / values.length, thick = clamp(0.62 * pitch, Math.min(1, pitch), 22);
  const every = Math.ceil((8 + 6 * String(names.at(-1)).length) / pitch);
  values.forEach((value, index) => {
    const middle = box.left + pitch * (index + 0.5), bottom = y(top - depth);
    const level = Math.min(y(clamp(value, top - depth, top)), bottom - 2);
    pen.fillStyle = `${fill(index)}55`;
    pen.fillRect(middle - thick / 2, level, thick, bottom - level);
    pen.fillStyle = fill(index);
    pen.fillRect(middle - thick / 2, level, thick, 2);
    const faulty = fill(index) === colour("bad");
    if (index % every === 0) label(pen, names[index], middle, height - 7, "center", colour(faulty ? "bad" : "dim"));
  });
}

export function drawEigenvalues({ eigenvalues }) {
  $("spectrum").hidden = !eigenvalues;
  if (!eigenvalues) return;
  const decibels = eigenvalues.slice(0, 64).map((value) => 10 * Math.log10(value + 1e-30));
  bars("eigenvalues", decibels, decibels.map((_, index) => index + 1), 60, () => colour("accent"));
}

export function drawChannels({ channels, levels_db: levels, faults }) {
  $("channels").hidden = !channels;
  if (!channels) return;
  const named = channels.flatMap((channel, index) => faults[index] ? [`${channel} is ${faults[index]}`] : []);
  const more = named.length > 4 ? `, and ${named.length - 4} more` : "";
  $("faults").textContent = named.slice(0, 4).join(", ") + more || "dB of full scale; all sound";
  $("faults").className = named.length ? "bad" : "";
  bars("meters", levels, channels, 60, (index) => colour(faults[index] ? "bad" : "good"));
}
