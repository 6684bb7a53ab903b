// The addresses of views, which can be bookmarked and shared.

import { withQuery } from "./api.js";

export const patientLink = (device, query) => withQuery(`#/patient/${encodeURIComponent(device)}`, query);
export const reviewLink = (device, query) => withQuery(`#/review/${encodeURIComponent(device)}`, query);
export const summaryLink = (device, query) => withQuery(`#/summary/${encodeURIComponent(device)}`, query);
export const careLink = (device) => `#/care/${encodeURIComponent(device)}`;
export const logLink = (query) => withQuery("#/log", query);
export const alertsLink = (query) => withQuery("#/alerts", query);

export function currentRoute() {
  const [path, query] = location.hash.slice(2).split("?");
  const [name, device] = path.split("/");
  return { name, device, query: Object.fromEntries(new URLSearchParams(query)) };
}
