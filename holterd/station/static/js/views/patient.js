// One patient: the paper, the trends, and what was measured in the minute on show.

import { card, h } from "../core/dom.js";
import { History } from "../core/history.js";
import { coalesced, every } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { onReview } from "../core/steps.js";
import { clamp } from "../draw/canvas.js";
import { Trends } from "../draw/trends.js";
import { showCounts } from "./counts.js";
import { heading, openRecording, withoutSignal } from "./heading.js";
import { ScorePanel } from "./score.js";
import { Viewer } from "./viewer.js";

const TREND_POINTS = 240;

export async function patientView(route) {
  const { signal, query } = route;
  const opened = await openRecording(route);
  const { device, recording, api } = opened;
  if (!recording.leads.length) return withoutSignal(route, opened);
  const history = new History(device, recording, signal);
  const viewer = new Viewer(history, signal);
  if (Number.isFinite(Number(query.at))) viewer.goTo(Number(query.at), { select: "beat" in query });
  const trends = new Trends(recording, (sample) => {
    viewer.goTo(sample);
    viewer.element.scrollIntoView({ block: "nearest" });
  });
  const scores = new ScorePanel(history, signal);
  const counts = h("div.counts");

  let summarizedEnd = null;
  const summarize = coalesced(async () => {
    summarizedEnd = history.end;
    const [trend, totals] = await Promise.all([
      api.get("trends", { points: TREND_POINTS }),
      api.get("counts"),
    ]);
    trends.show(trend.points);
    showCounts(counts, totals);
  });
  // The paper comes first. A long recording's trends cost more and change less, so they are fetched less often.
  every(signal, 200, () => {
    const grownS = (history.end - summarizedEnd) / recording.fs;
    const pointS = (history.end - recording.first) / recording.fs / TREND_POINTS;
    const due = summarizedEnd === null || grownS > clamp(pointS, 5, 60);
    if (due && history.version > 0 && live.link === "up") return summarize();
  });
  onReview(signal, device, summarize);
  live.on(
    "device",
    signal,
    (message) => message.device === device && message.state !== "live" && summarize(),
  );
  every(signal, 100, () => {
    trends.markMoment(viewer.centre);
    scores.showMoment(viewer.centre);
  });

  return [
    heading(route, opened),
    viewer.element,
    h("div.panels", {}, card("Trends", counts, trends.element), scores.elements),
  ];
}
