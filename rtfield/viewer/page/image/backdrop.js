// What the image is drawn over, the run's photograph or this browser's camera, and how the two line
// up. The camera's pictures never leave the browser.

import { $, element, redraw } from "../draw/dom.js";
import { clamp } from "../draw/numbers.js";

const REFUSALS = {
  NotAllowedError: "The camera was refused. Allow it for this page, beside the browser's address bar, and try again.",
  NotFoundError: "This device has no camera. Connect one, or start rtfield with --photo.",
  NotReadableError: "The camera cannot be read. Close any other program that uses it, and try again.",
};
const INSECURE = "A browser gives its camera only to a secure page. Open this one as localhost, through an SSH "
  + "tunnel if need be, or over HTTPS; or start rtfield with --photo.";

const video = $("video"), form = $("lineup"), fields = form.elements, photo = new Image();
let given = null, kind = "", trouble = "", lineUp = null, key = "", shownWidth = 1, picks = 0;

export const backdrops = () => [["", "nothing"], ...(given.photo ? [["photo", "photo"]] : []), ["camera", "camera"]];

// A browser may be set to keep nothing, and then throws.
function recall(name) {
  try { return JSON.parse(localStorage.getItem(name)); } catch { return null; }
}

function remember(name, value) {
  try { localStorage.setItem(name, JSON.stringify(value)); } catch { /* it lasts until the page closes */ }
}

export async function takeCamera(camera) {
  given = camera;
  if (!camera.photo) return;
  photo.src = "photo";
  await photo.decode();
}

const stop = (stream) => stream?.getTracks().forEach((track) => track.stop());

async function openCamera(pick, exact) {
  const deviceId = exact ? { exact } : recall("camera") ?? undefined;
  const stream = await navigator.mediaDevices.getUserMedia({ video: { deviceId, facingMode: "environment", width: 1280 } });
  if (pick !== picks) return stop(stream); // something else was chosen while the browser asked
  const [track] = stream.getVideoTracks();
  track.onended = () => {
    trouble = "The camera has stopped. Connect it, and choose it again.";
    kind = "";
    redraw();
  };
  video.srcObject = stream;
  await video.play();
  const cameras = (await navigator.mediaDevices.enumerateDevices()).filter((device) => device.kind === "videoinput");
  fields.device.replaceChildren(...cameras.map((camera, n) =>
    Object.assign(element("option", camera.label || `camera ${n + 1}`), { value: camera.deviceId })));
  remember("camera", fields.device.value = track.getSettings().deviceId);
}

// Change to "photo", "camera" or "" for nothing, and return which it has become.
export async function pickBackdrop(wanted, device) {
  const pick = ++picks;
  stop(video.srcObject);
  [video.srcObject, kind, trouble] = [null, "", ""];
  if (wanted === "camera" && !isSecureContext) trouble = INSECURE;
  else if (wanted === "camera") {
    await openCamera(pick, device).catch((error) => {
      if (pick === picks) trouble = REFUSALS[error.name] ?? `The camera could not be opened: ${error.message || error.name}`;
    });
  }
  if (pick === picks && !trouble) kind = wanted;
  return kind;
}

function show() {
  const { fov_deg: fov, shift, mirror } = lineUp;
  for (const [name, value] of Object.entries({ fov, right: 100 * shift[0], up: 100 * shift[1] })) {
    if (document.activeElement !== fields[name]) fields[name].value = Number(value.toFixed(1));
  }
  fields.mirror.setAttribute("aria-pressed", mirror);
  $("flags").textContent = `--fov ${fov}`
    + (shift.some(Boolean) ? ` --set 'picture.shift=[${shift.map((part) => Number(part.toFixed(3)))}]'` : "")
    + (mirror ? " --set picture.mirror=true" : "");
}

function change(values) {
  lineUp = { ...lineUp, ...values };
  remember(key, lineUp);
  show();
  redraw();
}

// The backdrop's shape and line-up, for a camera in this pose; or null if there is none to draw on.
export function backdrop(pose) {
  const shown = kind && !pose.refusal && (kind === "photo" || video.videoWidth > 0);
  $("unseen").textContent = trouble || (kind && pose.refusal) || "";
  form.hidden = !shown;
  video.hidden = !shown || kind !== "camera";
  fields.device.hidden = video.hidden || fields.device.length < 2;
  if (!shown) return null;
  // A line-up is kept for each array and camera. New flags on the command line start a new one.
  const name = JSON.stringify([pose.array, kind === "photo" ? given.photo : fields.device.value, given.fov_deg, given.shift, given.mirror]);
  if (name !== key) {
    [key, lineUp] = [name, { ...given, ...recall(name) }];
    show();
  }
  const aspect = kind === "photo" ? photo.width / photo.height : video.videoWidth / video.videoHeight;
  return { ...lineUp, aspect, photo: kind === "photo" && photo };
}

// The video lies under the canvas, and so plays at its own rate whatever the image's.
export function showVideo(left, top, width, height) {
  shownWidth = width;
  for (const [name, pixels] of Object.entries({ left, top, width, height })) video.style[name] = `${pixels}px`;
}

form.oninput = ({ target }) => {
  if (target === fields.device) pickBackdrop("camera", target.value).then(redraw);
  else if ([fields.fov, fields.right, fields.up].every((field) => field.value && field.validity.valid)) {
    change({ fov_deg: Number(fields.fov.value), shift: [fields.right.value / 100, fields.up.value / 100] });
  }
};
form.addEventListener("focusout", () => setTimeout(show));
form.onsubmit = (event) => event.preventDefault();
form.onreset = (event) => {
  event.preventDefault();
  change(given);
};
fields.mirror.onclick = () => change({ mirror: !lineUp.mirror });
video.onresize = redraw;

$("image").onpointerdown = (down) => {
  if (form.hidden || down.button) return;
  const [right, up] = lineUp.shift, canvas = down.target;
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = ({ clientX, clientY }) => change({
    shift: [right + (clientX - down.clientX) / shownWidth, up - (clientY - down.clientY) / shownWidth].map((part) => clamp(part, -1, 1)),
  });
  canvas.onlostpointercapture = () => { canvas.onpointermove = null; };
};
