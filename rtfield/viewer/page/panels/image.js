// An array's image with its sources, and the choices of how it is drawn.

import { ticksUp } from "../draw/axes.js";
import { colour, outlined, ring, surface, trackColour } from "../draw/canvas.js";
import { $, element, only, redraw, write } from "../draw/dom.js";
import { label, labelBeside, reserve } from "../draw/labels.js";
import { fixed } from "../draw/numbers.js";
import { colourBar, colourBarAcross } from "../draw/palettes.js";
import { backdrop, backdrops, pickBackdrop, showVideo, takeCamera } from "../image/backdrop.js";
import { pinhole } from "../image/pinhole.js";
import { projection, slownessOf } from "../image/projections.js";
import { accumulate, paint, raster, top } from "../image/shading.js";
import { listed } from "./tracks.js";

export const needs = ["image", "sources"];

const MOST_PIXELS = 420;
const RANGES = [[0, "auto"], ...[3, 10, 20, 40].map((db) => [db, db])];
const EMPTY_S = 2; // a level that has had no energy for so long cannot be chosen
const RING_PX = 9;
const POINTER_PX = [14, 28, 42]; // the lengths that a pointer may have
const BAR_PX = [52, 36]; // the room for the colour bar, at the side or below
const NARROW_PX = 420; // under this width it goes below

const choices = { level: 0, range: 10, average: 0.5, over: "" }, offered = {};
let shownBand = "", bandInUse = "", staleImages = 0, shownLevel = 0, filledAt = [], started = false;
let shownStrongest = false, wantStrongest = false;

const within = (spot) => spot.every((share) => share >= 0 && share <= 1);

function offer(key, options, chosen = () => {}) {
  offered[key] = options.map(([value, text]) => Object.assign(element("button", text), {
    choice: value,
    async onclick() {
      choices[key] = await chosen(value) ?? value;
      redraw();
    },
  }));
  $(key).replaceChildren($(key).firstElementChild, ...offered[key]);
}

// At a fixed range, a small array's wide beam would hide all that is behind it.
async function drawOver(wanted) {
  const kind = await pickBackdrop(wanted);
  if (kind && !choices.over) choices.range = 0;
  return kind;
}

// With another choice, the image is wanted again even if it is not new.
export const ask = () => ({
  level: choices.level, strongest: Number(wantStrongest), ...((choices.level !== shownLevel || wantStrongest !== shownStrongest) && { image: 0 }),
});

// A narrow band's first image needs seconds of signal, and one of the old band may still come.
function noteBand(status, image) {
  const inUse = status?.band.band_hz?.join() ?? "", before = staleImages;
  if (image) [shownBand, staleImages] = [image.band_hz.join(), Math.max(staleImages - 1, 0)];
  if (bandInUse && inUse !== bandInUse) staleImages = 2;
  if (inUse === shownBand) staleImages = 0;
  bandInUse = inUse;
  if (staleImages !== before) redraw();
}

export async function take({ camera, image, status }) {
  noteBand(status, image);
  if (!started) {
    started = true;
    await takeCamera(camera);
    choices.over = await drawOver(camera.photo ? "photo" : "");
    offer("over", backdrops(), drawOver);
  }
  if (!image) return;
  const afresh = accumulate(image, choices.average) && image.level === shownLevel;
  if (filledAt.length !== image.levels) {
    offer("level", Array.from({ length: image.levels + 1 }, (_, n) => [n, n ? n + (n < image.levels ? "" : "+") : "all"]));
  }
  filledAt = image.filled.map((filled, n) => (filled ? image.time : afresh ? -Infinity : filledAt[n] ?? -Infinity));
  [shownLevel, shownStrongest] = [image.level, image.strongest];
  if (choices.level && !exists(choices.level, image)) choices.level = 0;
}

const exists = (level, image) => image.time - filledAt[level - 1] < EMPTY_S;

function drawChoices(image, answering) {
  $("over").hidden = slownessOf(image.grid) !== null;
  $("level").hidden = image.levels < 2;
  offered.level?.forEach((button, level) => {
    const empty = level > 0 && !exists(level, image);
    Object.assign(button, { disabled: empty || !answering, title: empty ? "there is no energy at this level" : "" });
  });
  for (const [key, buttons] of Object.entries(offered)) {
    for (const button of buttons) button.setAttribute("aria-pressed", button.choice === choices[key]);
  }
}

// In the sky, whose peaks are as small as a ring, a pointer stops short of each.
function drawSources(pen, sources, spotOf, sky) {
  pen.save();
  pen.font = `bold 12px ${colour("digits")}`;
  for (const source of sources) {
    pen.setLineDash(source.silent ? [3.5, 3.5] : []);
    if (!sky || !source.id) outlined(pen, trackColour(source.id), (stroke) => ring(pen, ...spotOf(source), RING_PX, stroke));
    reserve(pen, ...spotOf(source), RING_PX);
  }
  pen.setLineDash([]);
  for (const source of sources.filter(({ id }) => id)) {
    labelBeside(pen, source.id, ...spotOf(source), RING_PX, trackColour(source.id) + (sky && source.silent ? "80" : ""), sky ? POINTER_PX : undefined);
  }
  pen.restore();
}

// The colour bar: at the side, or lying flat from `flatTop` down.
function drawScale(pen, width, height, range, flatTop) {
  if (flatTop) {
    colourBarAcross(pen, "magma", { left: width * 0.16, top: flatTop, width: width * 0.68 }, -range, 0);
    label(pen, "dB", width * 0.84 + 10, flatTop + 4, "left");
  } else {
    const bar = { left: width - BAR_PX[0] + 10, top: height * 0.16, height: height * 0.68 };
    colourBar(pen, "magma", bar, ticksUp(-range, 0, bar.height), (db) => 1 + db / range);
    label(pen, "dB", bar.left, bar.top - 16, "left");
  }
}

export function draw(view) {
  const { image } = view;
  $("field").hidden = !image;
  if (!image) return;
  wantStrongest = view.state === "ended" && slownessOf(image.grid) !== null; // arrivals are brief, and the last image is noise
  drawChoices(image, view.answering);
  const behind = backdrop(image.pose), shape = behind ? pinhole(image.grid, image.pose, behind) : projection(image);
  const sources = listed(view).filter((source) => !source.earlier), unseen = sources.filter((source) => !within(shape.place(source)));
  const peak = top() === null ? "silence" : `0 dB is ${fixed(top(), 1)} dB`;
  const moment = image.strongest ? `; the run's strongest, at ${fixed(image.time, 0)} s` : "";
  const caveat = staleImages ? "; waiting for the new band" : image.degraded ? "; degraded, to keep up" : "";
  write($("heading"), `${only(view.blocks.image)}${image.heading}${moment}; ${peak}${caveat}`, caveat && "wary");
  $("image").classList.toggle("outdated", staleImages > 0);
  write($("viewpoint"), shape.axes + (behind ? "" : `; ${image.viewpoint}`)
    + (unseen.length ? `; out of view: source ${unseen.map(({ id }) => id).join(", ")}` : ""));

  $("image").parentNode.style.setProperty("--aspect", shape.aspect);
  const { pen, width, height } = surface($("image")), [before, after, above, below] = shape.margins?.(pen) ?? [0, 0, 0, 0];
  const narrow = width < NARROW_PX;
  const room = [width - before - after - (narrow ? 0 : BAR_PX[0]), height - above - below - (narrow ? BAR_PX[1] : 0)];
  const wide = Math.max(Math.min(room[0], room[1] * shape.aspect), 2), tall = Math.max(wide / shape.aspect, 2);
  const box = { left: before + (room[0] - wide) / 2, top: above + (room[1] - tall) / 2, width: wide, height: tall };
  const at = (x, y) => [box.left + x * wide, box.top + y * tall], edges = [box.left, box.top, wide, tall];
  showVideo(...edges);
  if (behind?.photo) pen.drawImage(behind.photo, ...edges);
  const shrink = Math.min(1, MOST_PIXELS / Math.max(wide, tall));
  const { range, brightest } = paint(shape, Math.ceil(wide * shrink), Math.ceil(tall * shrink), choices.range);
  pen.save();
  if (shape.round) {
    pen.arc(...at(0.5, 0.5), wide / 2, 0, 2 * Math.PI);
    pen.clip();
  }
  pen.drawImage(raster, ...edges);
  pen.restore();
  reserve(pen, ...at(...brightest), RING_PX);
  shape.rule?.(pen, box, at);
  for (const spot of shape.spot ? image.sensors.map(shape.spot) : []) {
    if (within(spot)) ring(pen, ...at(...spot), 1, "#35b8c4");
  }
  drawScale(pen, width, height, range, narrow && box.top + tall + below + 6);
  drawSources(pen, sources.filter((each) => !unseen.includes(each)), (source) => at(...shape.place(source)), image.sky);
  shape.notes?.(pen, at, box);
}

offer("range", RANGES);
offer("average", [[0, "off"], [0.5, "0.5"], [3, "3"]]);
