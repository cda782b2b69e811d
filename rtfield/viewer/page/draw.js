// Drawing helpers for every panel. Text from the run is never parsed as HTML.

export const $ = (id) => document.getElementById(id);

const style = getComputedStyle(document.documentElement), colours = {};
export const colour = (name) => colours[name] ||= style.getPropertyValue(`--${name}`);

const TRACKS = ["#5ec8f2", "#7be0a8", "#ffd866", "#ff8fb1", "#b9a3ff", "#ff9d5c", "#c6e86b", "#6ee7e0"];
export const trackColour = (id) => TRACKS[(id + TRACKS.length - 1) % TRACKS.length];

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const fixed = (value, digits) => (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−");
export const short = (value) => String(Number(value.toPrecision(6))).replace("-", "−");

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// A cleared canvas at the screen's resolution, in CSS pixels.
export function surface(id) {
  const canvas = $(id), width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `10px ${colour("digits")}`;
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function label(pen, text, x, y, align = "center", fill = colour("dim")) {
  pen.textAlign = align;
  pen.fillStyle = fill;
  pen.fillText(text, x, y);
}

export function line(pen, x0, y0, x1, y1, stroke = colour("rule")) {
  pen.strokeStyle = stroke;
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

export function ring(pen, x, y, radius, stroke) {
  pen.strokeStyle = stroke;
  pen.beginPath();
  pen.arc(x, y, Math.max(radius, 0), 0, 2 * Math.PI);
  pen.stroke();
}

// Tick values: round numbers from `low` to `high`, at most about `count` of them.
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const values = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + 1e-9 * step; n++) values.push(n * step);
  return values;
}

// Draw labelled horizontal grid lines, and return the function from a value to its y.
export function scale(pen, box, low, high, values = ticks(low, high, box.height / 26), unit = "") {
  const y = (value) => box.top + box.height * (high - value) / (high - low);
  for (const value of values) {
    const at = Math.round(y(value)) + 0.5;
    line(pen, box.left, at, box.left + box.width, at);
    label(pen, short(value) + unit, box.left - 6, at, "right");
  }
  return y;
}
