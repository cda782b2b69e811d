// The graph: a card for each block. The cards run across the page, each one step after the last of
// its inputs; where that does not fit, they are a list.

import { $, element, write } from "../draw/dom.js";
import { fixed, milliseconds, short, whole } from "../draw/numbers.js";

export const needs = ["status"];

const LEAST_STEP_PX = 140; // a card and the gap after it
const GUTTER_PX = 34; // beside the list, for the arrows that skip cards

const cards = new Map();
let stepCount = 0;

// Each block's step and lane, with every block after its inputs. A chain keeps to its own lane.
function layOut(blocks) {
  const byName = new Map(blocks.map((block) => [block.name, block])), places = new Map(), taken = new Set();
  let lanes = 0;
  const place = (name) => {
    if (places.has(name)) return places.get(name);
    const feeds = byName.get(name).inputs.map(place), step = 1 + Math.max(0, ...feeds.map((feed) => feed.step));
    let lane = feeds.length ? Math.min(...feeds.map((feed) => feed.lane)) : lanes + 1;
    while (taken.has(`${step} ${lane}`)) lane++;
    taken.add(`${step} ${lane}`);
    lanes = Math.max(lanes, lane);
    return places.set(name, { step, lane }).get(name);
  };
  for (const { name } of blocks) place(name);
  return places;
}

function build(blocks) {
  for (const [name, { step, lane }] of layOut(blocks)) {
    const card = element("details", "", step > 1 ? "block" : "block first"), face = element("summary");
    face.append(element("h3", name), element("div", "", "bar"), element("p"), element("p"), element("p", "", "gauges"));
    card.append(face, element("p", "", "facts"));
    card.style.setProperty("--step", step);
    card.style.setProperty("--lane", lane);
    card.ontoggle = () => drawEdges(blocks);
    cards.set(name, card);
    stepCount = Math.max(stepCount, step);
  }
  $("graph").append(...cards.values());
}

function curve(course, className = "") {
  const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
  path.setAttribute("d", course);
  path.setAttribute("class", className);
  return path;
}

// An arrow between two cards. Feedback points backwards, and is offset so as not to cover the others.
function edge(from, to, back) {
  const port = back ? 13 : 26, [y0, y1] = [from.offsetTop + port, to.offsetTop + port], intoLeft = "m-4 -3l4 3l-4 3";
  if ($("graph").classList.contains("listed")) {
    const x = to.offsetLeft, skipped = Math.abs(to.offsetTop - from.offsetTop) / from.offsetHeight;
    if (!back && from.nextSibling === to) return curve(`M${x + 24} ${from.offsetTop + from.offsetHeight}V${to.offsetTop}m-3 -4l3 4l3 -4`);
    const out = x - Math.min(12 + 6 * skipped, GUTTER_PX + 6);
    return curve(`M${x} ${y0}C${out} ${y0} ${out} ${y1} ${x} ${y1}${intoLeft}`, back ? "back" : "");
  }
  if (back) return curve(`M${from.offsetLeft} ${y0}L${to.offsetLeft + to.offsetWidth} ${y1}m4 -3l-4 3l4 3`, "back");
  const x1 = to.offsetLeft;
  return curve(`M${from.offsetLeft + from.offsetWidth} ${y0}H${x1 - 22}C${x1 - 6} ${y0} ${x1 - 20} ${y1} ${x1} ${y1}${intoLeft}`);
}

function drawEdges(blocks) {
  $("edges").replaceChildren(...blocks.flatMap(({ name, inputs, feedback }) => [
    ...inputs.map((feed) => edge(cards.get(feed), cards.get(name), false)),
    ...(feedback ? [edge(cards.get(feedback), cards.get(name), true)] : []),
  ]));
}

function drawCard(block, failed) {
  const card = cards.get(block.name), [, bar, latency, losses, gauges] = card.firstChild.children;
  const { budget_ms: budget, frames } = block, share = (ms) => `${Math.min(100 * ms / budget, 99)}%`;
  const trouble = failed ? "failed" : block.stalled_s ? `stalled for ${fixed(block.stalled_s, 0)} s` : "";
  card.classList.toggle("troubled", Boolean(trouble));
  bar.className = `bar ${!budget || !frames ? "blank" : trouble || block.p50_ms > budget ? "bad" : block.p99_ms > budget ? "wary" : ""}`;
  bar.style.setProperty("--usual", share(block.p50_ms));
  bar.style.setProperty("--worst", share(block.p99_ms));
  const timing = frames ? `${milliseconds(block.p99_ms)}${budget ? ` of ${short(budget)}` : ""} ms` : "no frames";
  write(latency, trouble || timing, trouble ? "bad" : "");
  const notes = [`${whole(block.dropped)} dropped`, block.degradation && "degraded",
    block.restarts && `${block.restarts} restart${block.restarts > 1 ? "s" : ""}`, block.worker && `on ${block.worker}`];
  write(losses, notes.filter(Boolean).join(", "), block.dropped ? "bad" : block.degradation || block.restarts ? "wary" : "");
  write(gauges, Object.entries(block.gauges).map((pair) => pair.join(" ")).join("\n"));
  write(card.lastChild, [
    block.type + (block.process ? ` in ${block.process}` : ""),
    block.inputs.length && `from ${block.inputs.join(", ")}`,
    `${whole(frames)} frames`,
    budget && `${whole(block.overruns)} over budget`,
    frames && `p50 ${milliseconds(block.p50_ms)} ms\nlongest ${milliseconds(block.max_ms)} ms`,
  ].filter(Boolean).join("\n"));
}

export function draw({ status }) {
  if (!status) return;
  if (!cards.size) build(status.blocks);
  $("graph").classList.toggle("listed", stepCount * LEAST_STEP_PX > $("graph").clientWidth + 22);
  for (const block of status.blocks) drawCard(block, status.failure?.block === block.name);
  drawEdges(status.blocks);
}
