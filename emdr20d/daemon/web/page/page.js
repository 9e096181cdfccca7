// Asks the daemon for its status, and for new charts when it has new events.
// Whatever it sends goes into the page as text, never as markup.

import { codeClass, drawHeights, drawHours, drawSky, drawWind, drawWindScale } from "./charts.js";

const STATUS_MS = 3000;
const CHARTS_MS = 10000;
const PATIENCE_MS = 8000; // a satellite link is slow; a silence longer than this is a lost daemon

const byId = (id) => document.getElementById(id);
const whole = (count) => count.toLocaleString("en");
const fixed = (value, digits) => (value === null ? "–" : value.toFixed(digits));
const utc = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)} UTC`;

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} d`;
}

function tile(id, tone, headline, detail) {
  byId(id).className = `tile ${tone}`;
  byId(id).querySelector("strong").textContent = headline;
  byId(id).querySelector("p").textContent = detail;
}

function showTiles(status) {
  const { gps_locked: locked, last_record_age_seconds: age, alerts } = status;
  const gps = locked === null ? "Not known" : locked ? "Locked" : "Unlocked";
  if (!status.gps_checked) tile("gps", "", gps, "This site does not check GPS");
  else if (locked === null) tile("gps", "", gps, "No record yet");
  else if (locked && !status.receiving) tile("gps", "warning", "Not known", "No recent record");
  else tile("gps", locked ? "ok" : "critical", gps, "In the last acquisition");

  const headline = { ok: "All is well", warning: "Warning", critical: "Critical" }[status.health];
  const active = alerts.length ? `${alerts.length} active alert${alerts.length > 1 ? "s" : ""}` : "";
  tile("health", status.health, headline, active || (status.warnings.length ? "See below" : "No alerts"));

  const tone = status.active_alerts.includes("data_stalled") ? "critical" : status.receiving ? "" : "warning";
  const when = `${duration(Math.abs(age))} ${age < 0 ? "ahead" : "ago"}`;
  if (age === null) tile("record", tone, "None yet", "");
  else tile("record", tone, when, utc(status.last_record_time));

  const counts = status.meteors_by_error_code;
  const total = Object.values(counts).reduce((a, b) => a + b, 0);
  const good = total ? `${Math.round((100 * (counts[0] ?? 0)) / total)}% with no error code` : "";
  tile("count", "", whole(total), good);
}

function list(id, items) {
  byId(id).replaceChildren(...(items.length ? items : [element("li", "", "None yet")]));
}

function showAccounts(status) {
  const { files_skipped: skipped, files_too_old: old, meteors_announced: announced } = status;
  const lost = Math.max(announced - status.meteors_published, 0);
  const unknown = status.meteors_unknown_layout;
  const row = (name, text) => element("li", "", element("b", "", name), `: ${text}`);
  list("accounts", [
    row("Folder", status.watch_directory),
    row("Files", `${whole(status.files_matched)} matched, ${whole(old)} too old, ` +
      `${whole(skipped - old)} of another name, ${whole(status.files_unreadable)} unreadable`),
    // Not a total: a journal of release 1.0 holds meteors from before the counting began.
    row("Not read", `${whole(lost)} of the last ${whole(announced)} meteor${announced === 1 ? "" : "s"} announced` +
      (unknown ? `; ${whole(unknown)} read with an unknown layout` : "")),
  ]);
  list("notices", status.notices.map(({ time, name, message }) =>
    element("li", "", element("b", "", name), `: ${message}`, element("small", "", utc(time))),
  ));
}

function showStatus(status) {
  document.title = `${status.health.toUpperCase()} · ${status.site}`;
  byId("site").textContent = status.site;
  byId("updated").textContent = `Updated ${utc(status.time)}`;
  showTiles(status);
  byId("alerts").replaceChildren(
    ...status.alerts.map(({ name, severity, since, message, advice }) =>
      element(
        "li", severity, element("b", "", name), `: ${message}`,
        element("small", "", `Since ${utc(since)}. ${advice}`),
      ),
    ),
    ...status.warnings.map((text) => element("li", "warning", text[0].toUpperCase() + text.slice(1))),
    ...[...new Set(Object.values(status.silenced))].map((end) =>
      element("li", "silenced", element("b", "", `Silenced until ${utc(end)}`), ": ",
        Object.keys(status.silenced).filter((name) => status.silenced[name] === end).join(", ")),
    ),
    ...Object.entries(status.not_judging).map(([name, why]) =>
      element("li", "unjudged", element("b", "", name), ` cannot be judged yet: ${why}`),
    ),
  );
  showAccounts(status);
  byId("legend").replaceChildren(
    ...Object.entries(status.meteors_by_error_code).map(([code, count]) =>
      element("span", codeClass(code), `code ${code}: ${whole(count)}`),
    ),
  );
  const mib = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`;
  byId("daemon").textContent = [
    `emdr20d ${status.version}`,
    `up ${duration(status.uptime_seconds)}`,
    `journal ${mib(status.journal_bytes)}`,
    `backlog ${status.backlog_bytes ? mib(status.backlog_bytes) : "none"}`,
    `unsent notifications ${status.notifications_waiting}`,
  ].join(" · ");
}

function showWinds(winds, hours) {
  byId("winds").hidden = !winds || !hours.length;
  if (byId("winds").hidden) return;
  [["eastward", "westward"], ["northward", "southward"]].forEach(([way, against], index) => {
    drawWind(byId(way), winds, index + 1, hours[0][0], hours.length);
    drawWindScale(byId(`${way}-scale`), against, way);
    byId(`${way}-caption`).hidden = winds.hours.length > 0;
  });
}

function showCharts({ hours, sky, heights, winds, meteors, alerts }) {
  showWinds(winds, hours);
  drawHours(byId("hours"), hours);
  drawSky(byId("sky"), sky);
  drawHeights(byId("heights"), heights);
  byId("sky-caption").textContent = sky.length
    ? `The last ${sky.length} meteors, up to\n${utc(meteors[0].time)}`
    : "No meteors yet";
  byId("heights-caption").textContent = heights.count
    ? `Median ${heights.median.toFixed(1)}, of the last ${whole(heights.count)} good`
    : "No good meteors yet";
  byId("meteors").replaceChildren(
    ...meteors.map((m) =>
      element(
        "tr", "",
        element("td", "", element("span", "day", `${m.time.slice(0, 10)} `), m.time.slice(11, 21)),
        element("td", "", fixed(m.height_km, 1)),
        element("td", "wide", fixed(m.range_km, 1)),
        element("td", "", fixed(m.azimuth_deg, 0)),
        element("td", "", fixed(m.zenith_deg, 0)),
        element("td", "wide", fixed(m.radial_velocity_m_s, 1)),
        element("td", "wide", fixed(m.snr_db, 1)),
        element("td", "", m.error_code),
      ),
    ),
  );
  const history = alerts.map(([time, name, state, severity, message]) =>
    element(
      "li", state === "raised" ? severity : "ok", element("b", "", `${name} ${state}`),
      `: ${message}`, element("small", "", utc(time)),
    ),
  );
  list("history", history);
}

async function ask(name, patience) {
  const response = await fetch(`page/${name}.json`, { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

let heard = null; // the last status
let charts = null;
let charted = { seq: null, alerts: null, at: -Infinity };

async function refreshCharts(status) {
  const hour = status.time.slice(0, 13); // the charts end now, so they move on without events
  const [seq, alerts] = [`${status.stream} ${status.last_seq} ${hour}`, status.active_alerts.join()];
  const rested = performance.now() - charted.at >= CHARTS_MS || !charts?.meteors.length;
  if (seq === charted.seq || (alerts === charted.alerts && !rested)) return;
  charts = await ask("charts", 4 * PATIENCE_MS);
  charted = { seq, alerts, at: performance.now() };
  showCharts(charts);
}

function showLost() {
  const since = heard ? ` What is shown is from ${utc(heard.time)}.` : "";
  byId("lost").textContent = `Connection to the daemon lost.${since} Trying again.`;
  byId("lost").hidden = false;
  document.title = `NO CONTACT · ${heard?.site ?? "emdr20d"}`;
}

let charting = null; // a slow answer about charts must not delay the news of a lost daemon

async function refresh() {
  try {
    heard = await ask("status", PATIENCE_MS);
    showStatus(heard);
    byId("lost").hidden = true;
    if (!document.hidden) {
      charting ??= refreshCharts(heard).catch(console.warn).finally(() => (charting = null));
    }
  } catch {
    showLost();
  }
  setTimeout(refresh, STATUS_MS);
}

addEventListener("resize", () => charts && showCharts(charts));
refresh();
