// Changing the running graph's band and levels.

import { $, only, redraw, write } from "../draw/dom.js";
import { canChange, request } from "../settings.js";
import { drawSpectrum, onPick } from "./spectrum.js";

export const needs = ["status"];

const GRACE_MS = 1000; // an edit outlasts the focus by so long, as some browsers give none to a button

const inUse = {}; // each form's values in the run, as text
let hertz = 1;

function discard(form) {
  if (form.classList.contains("edited")) write($("refusal"), "");
  form.classList.remove("edited");
  redraw();
}

async function send(form, value) {
  const refusal = await request({ [form.id]: value });
  write($("refusal"), refusal);
  if (!refusal) form.classList.remove("edited");
}

// `read` turns the fields' numbers into the setting.
function wire(form, read) {
  let leaving;
  form.oninput = () => form.classList.add("edited");
  form.onkeydown = ({ key }) => { if (key === "Escape") discard(form); };
  form.addEventListener("focusin", () => clearTimeout(leaving));
  form.addEventListener("focusout", () => { leaving = setTimeout(discard, GRACE_MS, form); });
  form.onreset = (event) => {
    event.preventDefault();
    send(form, null);
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    const inputs = [...form.querySelectorAll("input")], numbers = inputs.map(({ value }) => (value.trim() ? Number(value) : NaN));
    inputs.at(-1).focus();
    if (numbers.every(Number.isFinite)) send(form, read(numbers));
    else write($("refusal"), "write a number in each field, with a point for decimals");
  };
}

wire($("band_hz"), (edges) => edges.map((edge) => hertz * edge));
wire($("levels"), ([count]) => count);
onPick((band) => send($("band_hz"), band));

// Show the run's values in a form. An edit that was not sent stays only while they do.
function show(form, values) {
  if (!values) return;
  if (inUse[form.id] !== values.join()) discard(form);
  inUse[form.id] = values.join();
  if (form.classList.contains("edited")) return;
  form.querySelectorAll("input").forEach((input, index) => {
    if (input.value !== String(values[index])) input.value = values[index];
  });
}

export function draw(view) {
  const { controls = [], band, fpca } = view.status ?? {}, forms = [$("band_hz"), $("levels")];
  for (const form of forms) form.hidden = !controls.includes(form.id);
  $("controls").hidden = forms.every((form) => form.hidden);
  if ($("controls").hidden) return;
  const enabled = canChange(view) || (view.answering && band.only_shown); // a measurement can be looked through after its end
  for (const control of $("controls").querySelectorAll("button, input")) control.disabled = !enabled;
  if (band.signal_hz) {
    hertz = band.signal_hz[1] > 2e6 ? 1e6 : 1;
    write($("unit"), hertz > 1 ? "MHz" : "Hz");
    $("band_hz").title = `the signal holds ${band.signal_hz.join(" to ")} Hz`;
  }
  show($("band_hz"), band.band_hz?.map((edge, upper) => {
    const unit = hertz > 1 ? 100 : edge > 100 ? 1 : 0.01; // rounded outwards, to select the same bands
    return Number((Math[upper ? "ceil" : "floor"](edge / unit) * unit / hertz).toPrecision(10));
  }));
  write($("picked"), only(band.block));
  drawSpectrum($("band_hz").hidden ? {} : band, enabled, view.status.signal_seconds);
  if (fpca.levels) $("levels").elements.count.max = fpca.most_levels;
  show($("levels"), fpca.levels && [fpca.levels]);
}
