// The angles that the page shows. With a heading they are compass bearings, which grow clockwise
// from north. Otherwise they are the array's own, which grow counter-clockwise from its +x axis.

export const wrapped = (degrees) => degrees - 360 * Math.ceil((degrees - 180) / 360);
const onCompass = (degrees) => ((degrees % 360) + 360) % 360;
export const signed = (number, digits = 0) => (+number.toFixed(digits) + 0).toFixed(digits).replace("-", "−");

export function anglesOf({ heading_deg: heading, sector_deg: [low, high] }) {
  const isCompass = heading != null, isWhole = high - low > 359;
  return {
    isCompass,
    isWhole,
    title: isCompass ? "Compass bearing" : "Bearing",
    clockwise: isCompass ? 1 : -1,
    // The range that the node searches now.
    sector: !isCompass ? [low, high] : isWhole ? [0, 360] : [heading - high, heading - low],
    // Of an angle of the array's. A past one has the heading of its time, and is null without one.
    of: (doa, then = heading) => (!isCompass ? doa : then == null ? null : onCompass(then - doa)),
    pick: (doa, compass) => (isCompass ? compass ?? null : doa),
    text(degrees, digits = 0) {
      const rounded = +degrees.toFixed(digits);
      return `${signed(isCompass ? onCompass(rounded) : wrapped(rounded), digits)}°`;
    },
  };
}
