// Polls the run's state only after drawing the last one, so a slow browser skips frames.
//
// A panel is a module that exports `draw(view)` and `needs`, the parts of the view that it shows.
// The view has `state`, `status`, `answering`, and the latest from each of the server's feeds, by
// name; `blocks` names a feed's block if the graph has others like it. A panel may also export
// `take(news)`, which sees every answer, and `ask()`, which adds to the next request.

import * as controls from "./panels/controls.js";
import * as fixes from "./panels/fixes.js";
import * as graph from "./panels/graph.js";
import * as header from "./panels/header.js";
import * as image from "./panels/image.js";
import * as maps from "./panels/maps.js";
import * as meters from "./panels/meters.js";
import * as tracks from "./panels/tracks.js";
import * as waterfall from "./panels/waterfall.js";

const PANELS = [header, image, maps, fixes, tracks, waterfall, meters, controls, graph];

const PERIOD_MS = 100;
const RETRY_MS = 500;
const LATE_MS = 2000; // with no answer for so long, the page stops saying that the run goes on
const GIVE_UP_MS = 10_000; // a slow link may need this long for a large map

const view = { state: "connecting", answering: true, versions: {}, blocks: {} };
let drawnStatus = "", redrawDue = false;

// Redraw only what has `changed`, or else all: the browser may share a processor with the graph.
function draw(changed) {
  for (const panel of PANELS) {
    try {
      if (!changed || panel.needs.some((name) => changed.includes(name))) panel.draw(view);
    } catch (error) {
      reportError(error); // the other panels go on
    }
  }
}

function markSilent() {
  if (!view.answering) return;
  view.answering = false;
  draw();
}

async function poll() {
  const query = new URLSearchParams(Object.assign({}, view.versions, ...PANELS.map((panel) => panel.ask?.())));
  const timer = setTimeout(markSilent, LATE_MS);
  try {
    const answer = await fetch(`state?${query}`, { signal: AbortSignal.timeout(GIVE_UP_MS) });
    view.locked = answer.status === 401;
    return await answer.json();
  } catch {
    markSilent();
    return null;
  } finally {
    clearTimeout(timer);
  }
}

async function show(news) {
  for (const panel of PANELS) await panel.take?.(news);
  const status = JSON.stringify([news.state, news.status]), all = !view.answering || view.state !== news.state;
  Object.assign(view, news, { answering: true });
  draw(all ? null : Object.keys(news).filter((name) => name !== "status" || status !== drawnStatus));
  drawnStatus = status;
}

async function follow() {
  const began = performance.now(), news = await poll(), answered = performance.now();
  if (news && view.run && news.run !== view.run) return location.reload();
  if (news) await show(news).catch(reportError);
  const now = performance.now(), wait = Math.max(began + (news ? PERIOD_MS : RETRY_MS) - now, 4 * (now - answered));
  setTimeout(() => requestAnimationFrame(follow), Math.min(wait, LATE_MS));
}

function redraw() {
  if (redrawDue) return;
  redrawDue = true;
  requestAnimationFrame(() => {
    redrawDue = false;
    draw();
  });
}

history.replaceState(null, "", location.pathname); // the token is in a cookie by now
addEventListener("resize", redraw);
addEventListener("redraw", redraw);
follow();
