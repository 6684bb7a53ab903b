// Numbers, times and names as people read them.

export const LABELS = { N: "Normal", S: "Supraventricular", V: "Ventricular", Q: "Paced or unclassified" };
export const PRIORITIES = ["high", "medium", "low"];

/** Filled from the API when the station starts. */
export const names = { alerts: {}, conditions: {} };

/** What a review has done to a beat, in a word or two. A live beat has no `original`, and an added one null. */
export const changeOf = ({ label, original = label }) =>
  original === label ? "" : original ? `was ${original}` : "added";
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const alertName = (kind) => names.alerts[kind] ?? words(kind);
/** Where there is little room: cut short, three of these would all read "Ventricular". */
export const shortAlertName = (kind) =>
  ["vf", "vt", "nsvt", "svt", "af"].includes(kind)
    ? kind.toUpperCase()
    : words(alertName(kind).replace("Ventricular ", ""));
export const conditionName = (code) => words(names.conditions[code] ?? code);
export const total = (counts) => Object.values(counts).reduce((sum, each) => sum + each, 0);

export const count = (number) => number.toLocaleString("en-US");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const fixed = (value, digits = 0, unit = "") =>
  value == null ? "–" : Number(value.toFixed(digits)).toFixed(digits) + unit;
export const percent = (share, digits = 0) => (share == null ? "–" : fixed(100 * share, digits, "%"));

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min` + (whole % 60 ? ` ${whole % 60} s` : "");
  if (whole < 172800) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${Math.floor(whole / 86400)} d ${Math.floor(whole / 3600) % 24} h`;
}

/** 1:05, for a countdown. */
export function minutes(seconds) {
  const whole = Math.ceil(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** Unix seconds by the gateway's clock, in this screen's zone. */
export const wallTime = (seconds) => new Date(1000 * seconds).toLocaleString("sv-SE");

/** What people call a patient: bed and name, as far as they are known. */
export const patientName = ({ id, name, bed }) => [bed, name ?? id].filter(Boolean).join(" · ");

/** A sample's [day, time]: on the device's own clock if it has one, or else counted from sample 0. */
function dayAndTime(recording, sample) {
  const start = recording.start ? Date.parse(recording.start.replace(/(Z|[+-]\d\d:[\d:.]+)$/, "") + "Z") : 0;
  const moment = new Date(start + Math.round((1000 * sample) / recording.fs));
  const [date, time] = moment.toISOString().split("T");
  const days = Math.floor(moment / 86400e3);
  return [recording.start ? date : days > 0 ? `day ${days + 1}` : "", time.slice(0, 8)];
}

export const clock = (recording, sample) => dayAndTime(recording, sample)[1];
export const moment = (recording, sample) => dayAndTime(recording, sample).join(" ").trim();
