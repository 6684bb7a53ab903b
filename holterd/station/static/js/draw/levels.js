// Where a signal's baseline lies and how far it swings. For display only: nothing is analyzed here.

const KNOT_S = 0.5;
const REACH_S = 0.75;

function median(values) {
  const sorted = Float32Array.from(values.filter(Number.isFinite)).sort();
  return sorted.length ? sorted[sorted.length >> 1] : NaN;
}

/** [lowest, highest] of the known values; [0, 0] if there are none. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return low <= high ? [low, high] : [0, 0];
}

/**
 * The signal less a running median, which has no delay and leaves the ST segment alone.
 * Knots sit at fixed sample numbers, so a trace keeps its shape as it scrolls.
 */
export function withoutWander(values, first, fs) {
  const step = Math.round(KNOT_S * fs);
  const reach = Math.round(REACH_S * fs);
  const stride = Math.ceil(fs / 80);
  const level = (knot) => {
    const near = [];
    for (let i = knot - reach; i < knot + reach; i += stride) near.push(values[i]);
    return median(near);
  };
  const result = new Float32Array(values.length);
  let knot = Math.floor(first / step) * step - first;
  for (let before = level(knot); knot < values.length; knot += step) {
    const after = level(knot + step);
    for (let i = Math.max(knot, 0); i < Math.min(knot + step, values.length); i++) {
      result[i] = values[i] - before - ((after - before) * (i - knot)) / step;
    }
    before = after;
  }
  return result;
}

/** The signal about its own median, with null turned into NaN. */
export function centred(values) {
  const level = median(values);
  return Float32Array.from(values, (value) => (value ?? NaN) - level);
}
