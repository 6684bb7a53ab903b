// The WebSocket feed, and what it says of each device right now.

import { PRIORITIES, duration } from "./format.js";
import { LiveBuffer } from "./buffer.js";

const SILENCE_MS = 5000; // the station sends a frame at least every second
const RETRY_MS = 1000;

/** Whether an alert is waiting for someone. */
export const isCalling = (alert) => !alert.acknowledged && !alert.paused;

/** Sorts alerts: by priority, then the unacknowledged first, then the active. */
export const gravity = (alert) =>
  4 * PRIORITIES.indexOf(alert.priority) + 2 * Number(!isCalling(alert)) + Number(!alert.active);

function gravestOfEachKind(alerts) {
  // Of equals, that a device is not monitored comes first: it casts doubt on the others.
  const doubt = ({ kind }) => Number(kind === "unmonitored");
  alerts.sort((a, b) => gravity(a) - gravity(b) || doubt(b) - doubt(a));
  const alike = (a) => (b) => a.kind === b.kind && a.patient === b.patient;
  return alerts.filter((alert) => alert === alerts.find(alike(alert)));
}

/** Dispatches each message of the feed under its type, "frame" after a batch, "link" and "dropped". */
class Live extends EventTarget {
  devices = new Map();
  buffers = new Map();
  gateway = []; // its own alerts
  link = "connecting"; // or "up", "lost" or, while nobody is signed in, "closed"
  #hangUp = () => {};

  on(type, signal, callback) {
    this.addEventListener(type, (event) => callback(event.detail), { signal });
  }

  connect() {
    const url = new URL("api/live", document.baseURI);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = new WebSocket(url);
    let watchdog;
    let leastDelay = Infinity;
    this.#hangUp = () => {
      clearTimeout(watchdog);
      socket.onmessage = socket.onclose = null;
      socket.close();
    };
    const drop = () => {
      this.#hangUp();
      watchdog = setTimeout(() => this.connect(), RETRY_MS);
      this.#setLink("lost");
      this.dispatchEvent(new CustomEvent("dropped"));
    };
    const watch = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(drop, SILENCE_MS);
    };
    socket.onclose = drop;
    socket.onmessage = ({ data }) => {
      const frame = JSON.parse(data);
      const delay = performance.now() - 1000 * frame.clock_s;
      leastDelay = Math.min(leastDelay, delay);
      if (delay - leastDelay > SILENCE_MS) return drop(); // a slow link is delivering the past
      watch();
      if (this.link !== "up") {
        this.devices.clear();
        this.buffers.clear();
      }
      this.gateway = frame.gateway;
      for (const message of frame.messages) this.#take(message);
      this.#setLink("up");
      this.dispatchEvent(new CustomEvent("frame"));
    };
    watch();
  }

  /** Stops listening, and forgets every patient. */
  close() {
    this.#hangUp();
    this.devices.clear();
    this.buffers.clear();
    this.gateway = [];
    this.#setLink("closed");
  }

  /** What is left of a pause of a device's alarms. */
  pausedS(id, now) {
    const device = this.devices.get(id);
    return device ? Math.max(0, device.paused_s - (now - device.heard) / 1000) : 0;
  }

  /** Why a device's trace is not live, as {title, detail}; null if it is. */
  silence(id, now) {
    const device = this.devices.get(id);
    if (this.link !== "up") return { title: "No connection", detail: "to the station" };
    if (!device) return { title: "No data", detail: "from this device" };
    const unmonitored = device.alerts.find(({ kind }) => kind === "unmonitored");
    const buffer = this.buffers.get(id);
    if (device.standby && !buffer.flowing(now))
      return { title: "Standby", detail: "not monitored", calm: true };
    if (device.state === "offline" && this.gateway.some(({ active }) => active))
      return { title: "Not monitored", detail: "the gateway has failed" };
    if (unmonitored && !buffer.flowing(now))
      return { title: "Not monitored", detail: unmonitored.detail ?? "" };
    if (!device.recording.leads.length && device.state !== "offline")
      return { title: "No signal", detail: "has come yet", calm: device.state === "ended" };
    if (device.state === "ended") {
      const { first, end, fs } = device.recording;
      return { title: "Recording ended", detail: `${duration((end - first) / fs)} stored`, calm: true };
    }
    if (device.state !== "offline" && buffer.flowing(now)) return null;
    const idleS = buffer.arrived
      ? (now - buffer.arrived) / 1000
      : device.idle_s + (now - device.heard) / 1000;
    return { title: device.state === "offline" ? "Offline" : "No data", detail: `for ${duration(idleS)}` };
  }

  #setLink(link) {
    if (link === this.link) return;
    this.link = link;
    this.dispatchEvent(new CustomEvent("link", { detail: link }));
  }

  #take(message) {
    const now = performance.now();
    const known = this.devices.get(message.device);
    if (message.type === "device") {
      if (known?.recording.created !== message.recording.created) {
        this.buffers.set(message.device, new LiveBuffer(message.recording));
      }
      this.devices.set(message.device, { ...message, alerts: gravestOfEachKind(message.alerts), heard: now });
    } else if (message.type === "removed") {
      this.devices.delete(message.device);
      this.buffers.delete(message.device);
    } else if (message.type === "samples") {
      if (known?.recording.number !== message.recording) return;
      this.buffers.get(message.device).append(message.first, message.samples, now);
    }
    this.dispatchEvent(new CustomEvent(message.type, { detail: message }));
  }
}

export const live = new Live();
