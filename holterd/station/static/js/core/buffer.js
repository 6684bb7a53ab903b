// The last seconds of a live signal, and a playhead that turns bursts of packets into steady motion.

const KEPT_S = 30;

export class LiveBuffer {
  constructor({ fs, leads, calibrated }) {
    this.calibrated = calibrated;
    this.fs = fs;
    this.capacity = Math.ceil(KEPT_S * fs);
    this.rings = leads.map(() => new Float32Array(this.capacity).fill(NaN));
    this.first = this.end = this.head = 0;
    this.arrived = null; // performance.now() at the last samples
    this.periodS = 0.5; // the usual wait between packets
    this.moved = 0;
  }

  /** `samples` has one array a lead, with null for a missing sample. */
  append(first, samples, now) {
    const end = first + samples[0].length;
    if (this.arrived === null || first > this.end + this.capacity) this.first = this.end = this.head = first;
    if (end <= this.end) return;
    this.rings.forEach((ring, lead) => {
      for (let i = this.end; i < end; i++) ring[i % this.capacity] = samples[lead][i - first] ?? NaN;
    });
    if (this.arrived !== null) {
      const waitS = Math.min((now - this.arrived) / 1000, samples[0].length / this.fs);
      this.periodS = Math.max(waitS, 0.9 * this.periodS + 0.1 * waitS);
    }
    this.end = end;
    this.first = Math.max(this.first, end - this.capacity);
    this.arrived = now;
  }

  at(lead, sample) {
    return sample >= this.first && sample < this.end ? this.rings[lead][sample % this.capacity] : NaN;
  }

  /** Whether samples are arriving as often as this device sends them. */
  flowing(now) {
    return this.arrived !== null && (now - this.arrived) / 1000 < 2 + 1.5 * this.periodS;
  }

  /** The sample to show at `now`. It runs faster or slower to stay about a packet behind the newest. */
  playhead(now) {
    const elapsedS = Math.max(0, now - this.moved) / 1000;
    const wantedS = this.periodS + 0.25;
    const behindS = (this.end - this.head) / this.fs;
    const errorS = behindS - wantedS + (now - (this.arrived ?? now)) / 1000 - this.periodS / 2;
    const speed = errorS > 1 ? 1 + 2 * errorS : Math.max(0.7, 1 + 0.2 * errorS);
    this.head = Math.max(this.first, Math.min(this.end, this.head + elapsedS * speed * this.fs));
    this.moved = now;
    return this.head;
  }
}
