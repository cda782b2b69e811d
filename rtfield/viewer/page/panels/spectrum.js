// The whole signal's spectrum, on which the band is shown and picked.

import { axisAcross, axisUp, ticksAcross } from "../draw/axes.js";
import { colour, surface } from "../draw/canvas.js";
import { $ } from "../draw/dom.js";
import { clamp, decade, short, toStep } from "../draw/numbers.js";

const DEPTH_DB = 80;
const NEW_SHARE = 0.3; // of each new spectrum in the running mean
const NOTHING_DB = -199; // `stft` gives -200 for no power
const CLICK_PX = 4; // a shorter drag is a click

let begun = false, band = {}, power = [], axis = null, dragged = null, live = false, picked = () => {};

export const onPick = (callback) => { picked = callback; };

const UNITS = [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""]];

function inUnits(hz, step, size = hz) {
  const [factor, prefix] = UNITS.find(([least]) => Math.abs(size) >= least) ?? UNITS.at(-1);
  return toStep(hz / factor, step / factor) + prefix;
}

// Sound has a logarithmic axis from its first bin, and IQ a linear one about its carrier.
function frequencyAxis(pen, [low, high], bins, box) {
  const linear = low !== 0, step = (high - low) / (linear ? bins : bins - 1), first = linear ? low : step;
  const warp = linear ? Number : Math.log, span = warp(high) - warp(first);
  const decades = Array.from({ length: decade(high) - decade(first) + 1 }, (_, n) => 10 ** (decade(first) + n));
  const factors = box.width * Math.LN2 / span > 34 || high < 100 * first ? [1, 2, 5] : [1];
  return {
    linear, step, first, high,
    marks: linear ? ticksAcross(pen, low, high, box.width, inUnits)
      : decades.flatMap((power) => factors.map((factor) => factor * power)).filter((hz) => hz >= first && hz <= high).map((hz) => [hz, inUnits(hz, hz)]),
    x: (hz) => box.left + box.width * (warp(clamp(hz, first, high)) - warp(first)) / span,
    hz: (x) => clamp((linear ? Number : Math.exp)(warp(first) + span * (x - box.left) / box.width), first, high),
  };
}

function paint() {
  const { pen, width, height } = surface($("bands")), box = { left: 34, top: 8, width: width - 48, height: height - 29 };
  const decibels = power.map((value) => 10 * Math.log10(value)), top = 20 * Math.ceil(Math.max(...decibels, -120) / 20);
  const y = axisUp(pen, box, top - DEPTH_DB, top, [0, 0.5, 1].map((share) => top - share * DEPTH_DB).map((db) => [db, short(db)]));
  axis = frequencyAxis(pen, band.signal_hz, power.length, box);
  axisAcross(pen, box, box.left, box.left + box.width, axis.marks.map(([hz, text]) => [axis.x(hz), text]));
  const [from, to] = dragged ?? band.band_hz.map((hz, upper) => axis.x(hz + (upper - 0.5) * axis.step));
  pen.fillStyle = `${colour("accent")}40`;
  pen.fillRect(from, box.top, to - from || 1, box.height);
  pen.strokeStyle = "#5ec8f2";
  pen.beginPath();
  decibels.forEach((db, n) => (n || axis.linear) && pen.lineTo(axis.x(band.signal_hz[0] + n * axis.step), y(Math.max(db, top - DEPTH_DB))));
  pen.stroke();
}

// Until there is a signal, the spectrum is that of the graph's warm-up. It stays out of the mean; and
// silence, which never changes, replaces the mean at once.
export function drawSpectrum(fresh, running, signalS) {
  $("picker").hidden = !(fresh.spectrum_db?.length > 2);
  if ($("picker").hidden) return;
  if (fresh.spectrum_db.join() !== band.spectrum_db?.join()) {
    const blended = begun && power.length === fresh.spectrum_db.length && fresh.spectrum_db.some((db) => db > NOTHING_DB);
    const share = blended ? NEW_SHARE : 1;
    begun = signalS > 0;
    power = fresh.spectrum_db.map((db, n) => share * 10 ** (db / 10) + (1 - share) * (power[n] ?? 0));
  }
  [band, live] = [fresh, running];
  $("bands").ariaDisabled = !running;
  paint();
}

// A drag's band, or about a click a third of an octave; in either case at least two bins wide.
function bandOf([from, to]) {
  const [low, high] = [from, to].sort((a, b) => a - b).map(axis.hz), middle = (low + high) / 2;
  const ratio = Math.abs(to - from) < CLICK_PX && !axis.linear ? 2 ** (1 / 6) : 1;
  return [Math.min(low / ratio, middle - axis.step), Math.max(high * ratio, middle + axis.step)]
    .map((hz) => clamp(hz, axis.first, axis.high));
}

const canvas = $("bands");
canvas.onpointerdown = (event) => {
  if (!live || event.button) return;
  canvas.setPointerCapture(event.pointerId);
  dragged = [event.offsetX, event.offsetX];
};
canvas.onpointermove = (event) => {
  if (!dragged) return;
  dragged[1] = event.offsetX;
  paint();
};
canvas.onpointerup = () => dragged && picked(bandOf(dragged));
canvas.onlostpointercapture = () => { dragged = null; };
