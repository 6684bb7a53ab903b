// What must be noticed from any view: high alerts, by banner, title and sound; and a lost connection.

import { byId, fill, h, setText } from "../core/dom.js";
import { alertName } from "../core/format.js";
import { live } from "../core/live.js";
import { alertsLink } from "../core/routes.js";

// Each tone is a pitch, the starts of its pulses, and how long until it sounds again.
const TONES = {
  high: { hz: 880, pulsesS: [0, 0.2, 0.4, 0.8, 1], everyMs: 4000 },
  medium: { hz: 587, pulsesS: [0, 0.3, 0.6], everyMs: 20000 },
  lost: { hz: 392, pulsesS: [0, 0.4], everyMs: 15000 },
};

class Sound {
  #audio = null;
  #last = { name: null, at: 0 };
  wanted = localStorage.getItem("sound") === "on";

  constructor(button) {
    this.button = button;
    button.addEventListener("click", () => {
      this.wanted = !this.#playing;
      localStorage.setItem("sound", this.wanted ? "on" : "off");
      this.#wake();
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

  play(name) {
    setText(this.button, this.#playing ? "Sound on" : this.wanted ? "Click for sound" : "Sound off");
    this.button.ariaPressed = this.#playing;
    const now = performance.now();
    if (!name || !this.#playing) return;
    if (name === this.#last.name && now - this.#last.at < TONES[name].everyMs) return;
    this.#last = { name, at: now };
    for (const offsetS of TONES[name].pulsesS) {
      const start = this.#audio.currentTime + offsetS;
      const pulse = new OscillatorNode(this.#audio, { type: "triangle", frequency: TONES[name].hz });
      const volume = new GainNode(this.#audio, { gain: 0 });
      volume.gain.setTargetAtTime(0.4, start, 0.005);
      volume.gain.setTargetAtTime(0, start + 0.12, 0.01);
      pulse.connect(volume).connect(this.#audio.destination);
      pulse.start(start);
      pulse.stop(start + 0.19);
    }
  }
}

export function startAlarm() {
  const sound = new Sound(byId("sound"));
  let shown = "";

  function update() {
    const open = [...live.devices.values()].flatMap(({ device, alerts }) =>
      alerts.filter((alert) => !alert.acknowledged).map((alert) => ({ ...alert, device })),
    );
    const high = open.filter((alert) => alert.priority === "high");
    const named = high.map(
      ({ kind, device, active }) => `${device}: ${alertName(kind)}${active ? "" : " (ended)"}`,
    );
    const summary = named.join(" · ");
    if (summary !== shown) {
      shown = summary;
      const parts = [h("strong", {}, "!!! High alert"), h("span", {}, summary), h("u", {}, "Acknowledge")];
      const device = high.every((alert) => alert.device === high[0].device) ? high[0]?.device : null;
      const href = alertsLink({ show: "unacknowledged", priority: "high", device });
      Object.assign(fill(byId("alarm"), parts), { hidden: !summary, href });
    }
    const lost = live.link === "lost";
    document.title = `${summary ? `!!! ${summary} · ` : lost ? "Connection lost · " : ""}holterd`;
    setText(byId("alert-count"), String(open.length));
    byId("alert-count").hidden = !open.length;
    byId("lost").hidden = !lost;
    byId("link").dataset.link = live.link;
    setText(byId("link"), { up: "Connected", lost: "Disconnected", connecting: "Connecting" }[live.link]);
    const medium = open.some((alert) => alert.priority === "medium");
    sound.play(high.length ? "high" : lost ? "lost" : medium ? "medium" : null);
  }

  // Browsers slow the timers of a hidden tab but not its WebSocket, so frames drive the alarm.
  live.on("frame", undefined, update);
  live.on("link", undefined, update);
  setInterval(update, 1000);
}
