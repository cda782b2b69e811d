// Drawing on a canvas.

import { redraw } from "./dom.js";

const style = getComputedStyle(document.documentElement), colours = {};
export const colour = (name) => colours[name] ||= style.getPropertyValue(`--${name}`);

const TRACKS = ["#5ec8f2", "#7be0a8", "#ffd866", "#ff8fb1", "#b9a3ff", "#ff9d5c", "#c6e86b", "#6ee7e0"];
export const trackColour = (id) => TRACKS[(id + TRACKS.length - 1) % TRACKS.length];

export const SHADOW = "#000000c0";

// A panel that appears resizes others that were already drawn.
const resized = new ResizeObserver(redraw), observed = new WeakSet();

// A cleared canvas at the screen's resolution, in CSS pixels. The pen lists the boxes that are
// `taken`, by labels or by what they must not cover.
export function surface(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight;
  if (!observed.has(canvas)) resized.observe(canvas);
  observed.add(canvas);
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `11px ${colour("digits")}`, textBaseline: "middle", lineJoin: "round", taken: [] });
  return { pen, width, height };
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

// Call `paint(stroke)` twice, so that its lines have a dark edge and show on any colour.
export function outlined(pen, stroke, paint, width = 2) {
  pen.lineWidth = width + 2.5;
  paint(SHADOW);
  pen.lineWidth = width;
  paint(stroke);
  pen.lineWidth = 1;
}
