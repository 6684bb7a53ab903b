// Canvas basics, and the colours that drawings share with the style sheet.

const style = getComputedStyle(document.documentElement);
const colours = new Map();

export function colour(name) {
  if (!colours.has(name)) colours.set(name, style.getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

const font = (px, weight = 400) => `${weight} ${px}px ${colour("font")}`;
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** A canvas that is measured in CSS pixels and stays sharp. `onresize` must redraw it. */
export class Surface {
  width = 0;
  height = 0;

  constructor(canvas, onresize, options = {}) {
    this.context = canvas.getContext("2d", options);
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      if (!this.width) return;
      canvas.width = Math.round(this.width * devicePixelRatio);
      canvas.height = Math.round(this.height * devicePixelRatio);
      this.context.scale(devicePixelRatio, devicePixelRatio);
      onresize(this);
    }).observe(canvas);
  }
}

/**
 * Strokes values[i] at (x(i), y(value)), and lifts the pen over missing ones.
 * Without a GPU, a long line costs ten times as much if it is any wider than a pixel.
 */
export function strokeSeries(context, values, x, y, stroke, width = 1) {
  context.beginPath();
  let down = false;
  for (let i = 0; i < values.length; i++) {
    const known = Number.isFinite(values[i]);
    if (known && down) context.lineTo(x(i), y(values[i]));
    else if (known) context.moveTo(x(i), y(values[i]));
    down = known;
  }
  Object.assign(context, { strokeStyle: stroke, lineWidth: width, lineJoin: "bevel" });
  context.stroke();
}

export function line(context, x0, y0, x1, y1, stroke, width = 1) {
  Object.assign(context, { strokeStyle: stroke, lineWidth: width });
  context.beginPath();
  context.moveTo(x0, y0);
  context.lineTo(x1, y1);
  context.stroke();
}

export function text(context, content, x, y, fillStyle, { size = 11, weight = 400, align = "left" } = {}) {
  Object.assign(context, { fillStyle, font: font(size, weight), textAlign: align, textBaseline: "middle" });
  context.fillText(content, x, y);
}
