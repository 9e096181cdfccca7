// From the answers of the feeds to the charts, their captions and the table of meteors.

import { drawCalendar } from "./calendar.js";
import { drawCounts, drawHeights, drawSky } from "./charts.js";
import { byId, element, setChildren, setText } from "./dom.js";
import { chart, codeClass } from "./drawing.js";
import { showEpisodes } from "./episodes.js";
import { tile } from "./status.js";
import { drawTimeline } from "./timeline.js";
import { drawWind } from "./winds.js";
import { DAY, fixed, minuteOf, plural, sum, utc, whole } from "./words.js";

// These are the spans in which the radar made no record, and those of which nothing is known.
function timesOff(counts, history, now) {
  if (!counts) return null;
  const gaps = (history?.entries ?? []).filter(({ kind }) => kind === "no_data");
  return {
    gaps: gaps.map(({ start, end }) => [start, end ?? now]),
    unknown: counts.unknown.map(([start, end]) => [start, end ?? now]),
  };
}

function showCounts(counts, off, now) {
  chart(byId("hours"), drawCounts, counts, off, now);
  const since = counts ? `${minuteOf(counts.start)} UTC` : "";
  setText(byId("since"), since && `Since ${since}`);
  const totals = {};
  for (const [, , byCode] of counts?.rows ?? []) {
    for (const [code, count] of Object.entries(byCode)) totals[code] = (totals[code] ?? 0) + count;
  }
  const total = sum(totals);
  const share = total ? ` (${Math.round((100 * (totals[0] ?? 0)) / total)}%)` : "";
  setChildren(byId("legend"), Object.entries(totals).map(([code, count]) =>
    element("span", codeClass(code), `code ${code}: ${whole(count)}${code === "0" ? share : ""}`),
  ));
  tile("count", "", counts ? whole(total) : "–", since && `Since ${since}`);
  setText(byId("hours-title"), `Meteors ${counts?.step === DAY ? "a day" : "an hour"}, by error code`);
}

function showWinds(winds, off, now) {
  byId("winds").hidden = winds?.is_off === true;
  if (byId("winds").hidden) return;
  const isDaily = winds?.step === DAY;
  const notes = [];
  if (isDaily) notes.push(`Each column is the mean of a UTC day's hourly winds, if it has ${winds.least_hours} or more.`);
  if (winds?.columns.length === 0) notes.push("No wind in this period. Each hour's is fitted at half past.");
  ["Eastward", "Northward"].forEach((way, index) => {
    const id = way.toLowerCase();
    chart(byId(id), drawWind, winds, index + 1, off, now);
    setText(byId(`${id}-title`), `${way} wind, ${isDaily ? "daily mean" : "hourly"}, by\u00a0height\u00a0in\u00a0km`);
    setText(byId(`${id}-caption`), notes.join(" "));
  });
}

function meteorRow(meteor) {
  return element(
    "tr", "",
    element("td", "", element("span", "day", `${meteor.time.slice(0, 10)} `), meteor.time.slice(11, 21)),
    element("td", "", fixed(meteor.height_km, 1)),
    element("td", "wide", fixed(meteor.range_km, 1)),
    element("td", "", fixed(meteor.azimuth_deg, 0)),
    element("td", "", fixed(meteor.zenith_deg, 0)),
    element("td", "wide", fixed(meteor.radial_velocity_m_s, 1)),
    element("td", "wide", fixed(meteor.snr_db, 1)),
    element("td", "", meteor.error_code),
  );
}

function showLatest({ sky, heights, meteors }) {
  chart(byId("sky"), drawSky, sky);
  chart(byId("heights"), drawHeights, heights);
  setText(byId("sky-caption"), sky.length
    ? `The last ${plural(sky.length, "meteor")}, up to\n${utc(meteors[0].time)}`
    : "No meteors yet");
  setText(byId("heights-caption"), heights.count
    ? `Median ${heights.median.toFixed(1)}, of the last ${whole(heights.count)} good`
    : "No good meteors yet");
  setChildren(byId("meteors"), meteors.map(meteorRow));
}

export function showFeeds({ counts, history, winds, charts, calendar }, now) {
  const off = timesOff(counts.data, history.data, now);
  const alerts = history.data?.entries.filter(({ kind }) => kind === "alert") ?? null;
  chart(byId("timeline"), drawTimeline, counts.data, off, alerts, now);
  showEpisodes(byId("history"), history.data);
  showCounts(counts.data, off, now);
  showWinds(winds.data, history.data && off, now);
  chart(byId("calendar"), drawCalendar, calendar.data, now);
  if (charts.data) showLatest(charts.data);

  const troubles = {
    timeline: history.trouble("the history") || counts.trouble("the counts"),
    hours: counts.trouble("the counts"),
    calendar: calendar.trouble("the calendar"),
  };
  for (const id of ["sky", "heights", "meteors"]) troubles[id] = charts.trouble("the latest meteors");
  for (const id of ["eastward", "northward"]) troubles[id] = winds.trouble("the winds") || troubles.timeline;
  for (const [id, words] of Object.entries(troubles)) setText(byId(`${id}-trouble`), words);
}
