// Numbers as the page writes them. Text from outside only ever goes into textContent.

export const element = (id) => document.getElementById(id);

// An unchanged text is left alone, so that a selection lasts and a screen reader stays quiet.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 1) return `${(1000 * seconds).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  return seconds < 120 ? `${seconds.toFixed(seconds < 10 ? 1 : 0)} s` : `${Math.round(seconds / 60)} min`;
}

// One or more lengths, in the unit that suits the first.
export function lengths(...metres) {
  const [scale, unit] = metres[0] >= 1000 ? [1000, "km"] : [1, "m"];
  return `${metres.map((each) => +(each / scale).toPrecision(2)).join(" × ")} ${unit}`;
}
