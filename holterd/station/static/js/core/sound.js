// The alarm tones.

import { setText } from "./dom.js";

// Each tone is a pitch, the starts of its pulses, and how long until it sounds again.
const TONES = {
  high: { hz: 880, pulsesS: [0, 0.2, 0.4, 0.8, 1], everyS: 4 },
  medium: { hz: 587, pulsesS: [0, 0.3, 0.6], everyS: 20 },
  lost: { hz: 392, pulsesS: [0, 0.4], everyS: 15 },
};
// A browser wakes the timers of a hidden tab as seldom as once a minute, but its audio clock runs on.
const AHEAD_S = 75;

export class Sound {
  #audio = null;
  #name = null;
  #nextS = 0; // on the audio clock: the first burst that is not scheduled yet
  #bursts = new Set();
  wanted = localStorage.getItem("sound") === "on";

  constructor(button) {
    this.button = button;
    button.addEventListener("click", () => {
      this.wanted = !this.#playing;
      localStorage.setItem("sound", this.wanted ? "on" : "off");
      this.#wake();
      if (!this.wanted) this.play(null);
    });
    // A browser lets a page make sound only after it has been touched.
    for (const type of ["click", "keyup"]) addEventListener(type, () => this.#wake());
    this.#wake();
  }

  get #playing() {
    return this.wanted && this.#audio?.state === "running";
  }

  #wake() {
    if (this.wanted) (this.#audio ??= new AudioContext()).resume();
  }

  /** Sounds this tone, or with null none, until the next call. */
  play(name) {
    setText(this.button, this.#playing ? "Sound on" : this.wanted ? "Click for sound" : "Sound off");
    this.button.ariaPressed = this.#playing;
    if (!this.#playing) name = null;
    if (name !== this.#name) {
      for (const burst of this.#bursts) burst.stop();
      this.#bursts.clear();
      [this.#name, this.#nextS] = [name, 0];
    }
    if (!name) return;
    const now = this.#audio.currentTime;
    for (this.#nextS = Math.max(this.#nextS, now); this.#nextS < now + AHEAD_S;) {
      this.#burst(TONES[name], this.#nextS);
      this.#nextS += TONES[name].everyS;
    }
  }

  #burst({ hz, pulsesS }, start) {
    const burst = new OscillatorNode(this.#audio, { type: "triangle", frequency: hz });
    const volume = new GainNode(this.#audio, { gain: 0 });
    for (const offsetS of pulsesS) {
      volume.gain.setTargetAtTime(0.4, start + offsetS, 0.005);
      volume.gain.setTargetAtTime(0, start + offsetS + 0.12, 0.01);
    }
    burst.connect(volume).connect(this.#audio.destination);
    burst.onended = () => this.#bursts.delete(burst);
    burst.start(start);
    burst.stop(start + pulsesS.at(-1) + 0.19);
    this.#bursts.add(burst);
  }
}
