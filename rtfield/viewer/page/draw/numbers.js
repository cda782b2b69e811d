// Numbers as text.

const minus = (text) => text.replaceAll("-", "−");
export const decade = (value) => Math.floor(Math.log10(Math.abs(value)) + 1e-9);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const fixed = (value, digits) => (Number.isFinite(value) ? minus((Number(value.toFixed(digits)) + 0).toFixed(digits)) : "–");
export const short = (value) => minus(String(Number(value.toPrecision(6))));
export const whole = (value) => (Number.isFinite(value) ? Math.round(value).toLocaleString("en") : "–");
export const toBearing = (degrees) => `${fixed(Math.round(10 * degrees) % 3600 / 10, 1)}°`;
export const bearingOf = (azimuthDeg, headingDeg) => ((headingDeg - azimuthDeg) % 360 + 360) % 360;

// A value with the digits that tell it from one a `step` away. Values near `size` get a like form.
export function toStep(value, step, size = value) {
  if (!Number.isFinite(value)) return "–";
  const plain = Math.abs(size) < 1e9 && (decade(step) >= -5 || Math.abs(size) >= 1e-3);
  if (plain) return fixed(value, clamp(-decade(step), 0, 15));
  if (!value) return "0";
  return minus(value.toExponential(clamp(decade(value) - decade(step), 0, 15)).replace("+", ""));
}

// A value to its error's second digit, and that error. Without one, the value to four digits.
export function measured(value, error) {
  const step = error > 0 ? error / 10 : Number.isInteger(value) && Math.abs(value) < 1e9 ? 1 : Math.abs(value) / 1000;
  return [toStep(value, step), Number.isFinite(error) ? `± ${toStep(error, step, value)}` : ""];
}

export const milliseconds = (ms) => (ms < 0.1 ? "<0.1" : fixed(ms, ms < 100 ? 1 : 0));
