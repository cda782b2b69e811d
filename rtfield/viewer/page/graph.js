// The graph: a card for each block, placed one step after the last of its inputs.

import { $, element, fixed, short } from "./draw.js";

const cards = new Map();

function build(blocks) {
  const byName = new Map(blocks.map((block) => [block.name, block])), steps = new Map(), lanes = [];
  const step = (name) => {
    if (!steps.has(name)) {
      steps.set(name, 0);
      steps.set(name, 1 + Math.max(0, ...byName.get(name).inputs.map(step)));
    }
    return steps.get(name);
  };
  for (const block of blocks) {
    const card = element("div", "", "block"), column = step(block.name);
    card.append(element("h3", block.name), element("div", "", "bar"), element("p"), element("p"));
    card.style.setProperty("--step", column);
    card.style.setProperty("--lane", lanes[column] = 1 + (lanes[column] ?? 0));
    cards.set(block.name, card);
  }
  $("graph").append(...cards.values());
}

const narrow = () => matchMedia("(max-width: 900px)").matches;

function curve(course) {
  const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
  path.setAttribute("d", course);
  return path;
}

// An arrow between two cards: across the page on a wide screen, and down it on a narrow one.
function edge(from, to) {
  const down = narrow();
  const [x0, y0] = [from.offsetLeft + from.offsetWidth / (down ? 2 : 1), from.offsetTop + from.offsetHeight / (down ? 1 : 2)];
  const [x1, y1] = [to.offsetLeft + (down ? to.offsetWidth / 2 : 0), to.offsetTop + (down ? 0 : to.offsetHeight / 2)];
  return curve(down
    ? `M${x0} ${y0}V${y1 - 18}C${x0} ${y1 - 5} ${x1} ${y1 - 16} ${x1} ${y1}m-3 -4l3 4l3 -4`
    : `M${x0} ${y0}H${x1 - 22}C${x1 - 6} ${y0} ${x1 - 20} ${y1} ${x1} ${y1}m-4 -3l4 3l-4 3`);
}

// A feedback arrow points backwards, and is offset so as not to cover the forward ones.
function edgeBack(from, to) {
  const path = curve(narrow()
    ? `M${from.offsetLeft + 24} ${from.offsetTop}L${to.offsetLeft + 24} ${to.offsetTop + to.offsetHeight}m-3 4l3 -4l3 4`
    : `M${from.offsetLeft} ${from.offsetTop + 14}L${to.offsetLeft + to.offsetWidth} ${to.offsetTop + 14}m4 -3l-4 3l4 3`);
  path.classList.add("back");
  return path;
}

export function drawGraph(blocks) {
  if (!cards.size) build(blocks);
  for (const block of blocks) {
    const card = cards.get(block.name), [, bar, latency, losses] = card.children, budget = block.budget_ms;
    const share = (ms) => `${budget ? Math.min(100 * ms / budget, 99) : 0}%`;
    bar.className = `bar ${budget && block.p50_ms > budget ? "bad" : budget && block.p99_ms > budget ? "wary" : ""}`;
    bar.style.setProperty("--usual", share(block.p50_ms));
    bar.style.setProperty("--worst", share(block.p99_ms));
    latency.textContent = `${fixed(block.p99_ms, 1)}${budget ? ` of ${short(budget)}` : ""} ms`;
    losses.textContent = [`${block.dropped.toLocaleString("en")} dropped`, block.degradation && "degraded",
      block.restarts && `${block.restarts} restarts`, block.worker && `on ${block.worker}`].filter(Boolean).join(", ");
    losses.className = block.dropped ? "bad" : block.degradation || block.restarts ? "wary" : "";
    card.title = `${block.name}: ${block.type}${block.process ? ` in ${block.process}` : ""}\n`
      + `${block.frames} frames, ${block.overruns} over budget\n`
      + `p50 ${block.p50_ms} ms, p99 ${block.p99_ms} ms, longest ${block.max_ms} ms`;
  }
  $("edges").replaceChildren(...blocks.flatMap(({ name, inputs, feedback }) => [
    ...inputs.map((feed) => edge(cards.get(feed), cards.get(name))),
    ...(feedback ? [edgeBack(cards.get(feedback), cards.get(name))] : []),
  ]));
}
