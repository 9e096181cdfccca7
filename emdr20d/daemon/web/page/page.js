// The page's loop: it polls the status, keeps the period in the URL, and says when each feed is due.

import { Feed, ask } from "./ask.js";
import { byId } from "./dom.js";
import { showLost, showStatus } from "./status.js";
import { showFeeds } from "./views.js";

const STATUS_MS = 3000;
const PATIENCE_MS = 8000; // a satellite link is slow; a silence longer than this is a lost daemon
const STARTING_SECONDS = 30; // a daemon that has just started may still be fitting its winds
const LEAP_EVENTS = 2000; // so many events between two polls are a backlog, which may change any day

let heard = null; // the last status
let leaps = 0;

// The second argument of a feed is its rest: the seconds for which routine changes can wait.
const feed = (name, restSeconds, period) =>
  new Feed(`${name}.json${period ? `?period=${period}` : ""}`, restSeconds, show);
const [charts, calendar] = [feed("charts", 10), feed("calendar", 600)];
const FEEDS = new Map(["24h", "7d", "30d"].map((period) => [period, {
  history: feed("history", 5, period),
  counts: feed("counts", period === "24h" ? 10 : 60, period),
  winds: feed("winds", 60, period),
  charts,
  calendar,
}]));

function period() {
  const named = new URLSearchParams(location.search).get("period");
  return FEEDS.has(named) ? named : "24h";
}

function show() {
  // The present is rounded up to a minute, so that a poll seldom has a chart drawn again.
  if (heard) showFeeds(FEEDS.get(period()), Math.ceil(Date.parse(heard.time) / 60000) * 60 - 0.001);
}

function refreshFeeds() {
  if (!heard || document.hidden) return;
  const { history, counts, winds } = FEEDS.get(period());
  const { stream, last_seq: seq, time, active_alerts: alerts } = heard;
  const starting = heard.uptime_seconds < STARTING_SECONDS ? time : "";
  const news = [stream, time.slice(0, 13), starting, leaps].join(); // each period moves on with the hour
  const routine = `${seq} ${time.slice(0, 16)}`; // a gap grows with each minute, and has no event
  history.refresh(`${news} ${alerts}`, time);
  counts.refresh(`${news} ${alerts}`, routine);
  winds.refresh(news, routine);
  calendar.refresh(news, time);
  charts.refresh(charts.data?.meteors.length ? stream : `${news} ${seq}`, routine);
}

function showPeriod() {
  for (const link of byId("periods").children) {
    link.setAttribute("aria-current", link.dataset.period === period());
  }
  byId("report").href = `page/report.csv?period=${period()}`;
  byId("report").download = `report-${period()}.csv`;
  show();
  refreshFeeds();
}

async function poll() {
  const status = await ask("status.json", PATIENCE_MS).catch(() => null);
  setTimeout(poll, STATUS_MS);
  if (!status) return showLost(heard);
  if (heard && status.last_seq - heard.last_seq > LEAP_EVENTS) leaps += 1;
  heard = status;
  showStatus(status);
  show();
  refreshFeeds();
}

byId("periods").addEventListener("click", (event) => {
  const chosen = event.target.dataset.period;
  if (!chosen || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (chosen !== period()) history.pushState(null, "", event.target.href);
  showPeriod();
});
addEventListener("popstate", showPeriod);
addEventListener("resize", show);
showPeriod();
poll();
