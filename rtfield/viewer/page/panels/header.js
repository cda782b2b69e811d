// The run as a whole: its state and figures, a replay's buttons, its failure and its warnings.

import { $, element, write } from "../draw/dom.js";
import { fixed, milliseconds, short, whole } from "../draw/numbers.js";
import { canChange, request } from "../settings.js";

export const needs = ["status", "sources", "fixes"];

let listed = "";

function drawState(view) {
  const { status, answering, state } = view, over = ["ended", "failed"].includes(state);
  const stalled = status?.blocks.filter((block) => block.stalled_s).map(({ name }) => name) ?? [];
  const lost = !answering && !over, failure = status?.failure;
  const word = lost ? "not answering" : failure ? "failed" : stalled.length && !over ? "stalled" : state;
  write($("state"), word, { "not answering": "bad", failed: "bad", stalled: "bad", paused: "wary", running: "good" }[word] ?? "");
  document.title = word === "running" ? "rtfield" : `rtfield: ${word}`;
  document.body.classList.toggle("stale", lost);
  write($("trouble"), failure ? `The run has failed: ${failure.reason}`
    : lost && view.locked ? "This page now needs another token. Open the address that rtfield has printed."
      : lost ? "rtfield does not answer, so what is shown is old. The page keeps trying."
        : word === "stalled" ? `Stalled: ${stalled.join(", ")}` : "");
  $("pace").hidden = !status?.controls.includes("pause");
  write($("pause"), state === "paused" ? "resume" : "pause");
  $("pause").disabled = $("step").disabled = !canChange(view);
  $("pause").onclick = () => request({ paused: state !== "paused" });
  $("step").onclick = () => request({ step: true });
}

export function draw(view) {
  drawState(view);
  const { status } = view, date = new Date(1000 * ((view.fixes ?? view.sources)?.posix_s ?? NaN)).toJSON();
  $("utc").parentNode.hidden = !date;
  write($("utc"), date?.slice(0, 19).replace("T", " ") ?? "");
  if (!status) return;
  const dropped = status.blocks.reduce((sum, block) => sum + block.dropped, 0), { latency_ms: latency, budget_ms: budget } = status;
  const figure = (id, text, alarm) => write($(id), text, alarm ? "bad" : "");
  figure("signal", `${fixed(status.signal_seconds, 1)} s`);
  figure("latency", latency ? `${milliseconds(latency.p99)}${budget ? ` of ${short(budget)}` : ""} ms` : "not measured", budget && latency?.p99 > budget);
  figure("lost", whole(status.lost_samples), status.lost_samples);
  figure("dropped", whole(dropped), dropped);
  $("log").hidden = !status.warnings.length;
  if (listed !== status.warnings.join()) $("warnings").replaceChildren(...status.warnings.toReversed().map((text) => element("li", text)));
  listed = status.warnings.join();
}
