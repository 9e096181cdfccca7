// The present: the tiles, the standing alerts, and what the daemon reads.

import { byId, element, keyed, setChildren, setText } from "./dom.js";
import { capital, plural, roughly, utc, whole } from "./words.js";

export function tile(id, tone, headline, detail) {
  byId(id).className = `tile ${tone}`;
  setText(byId(id).querySelector("strong"), headline);
  setText(byId(id).querySelector("p"), detail);
}

function showTiles(status) {
  const { gps_locked: locked, last_record_age_seconds: age, alerts } = status;
  const gps = locked === null ? "Not known" : locked ? "Locked" : "Unlocked";
  if (!status.gps_checked) tile("gps", "", gps, "This site does not check GPS");
  else if (locked === null) tile("gps", "", gps, "No record yet");
  else if (locked && !status.receiving) tile("gps", "warning", "Not known", "No recent record");
  else tile("gps", locked ? "ok" : "critical", gps, "In the last acquisition");

  const headline = { ok: "All is well", warning: "Warning", critical: "Critical" }[status.health];
  const active = alerts.length ? plural(alerts.length, "active alert") : "";
  tile("health", status.health, headline, active || (status.warnings.length ? "See below" : "No alerts"));

  const tone = status.active_alerts.includes("data_stalled") ? "critical" : status.receiving ? "" : "warning";
  const when = `${roughly(Math.abs(age))} ${age < 0 ? "ahead" : "ago"}`;
  if (age === null) tile("record", tone, "None yet", "");
  else tile("record", tone, when, utc(status.last_record_time));
}

function showAlerts({ alerts, warnings, silenced, active_alerts: active, not_judging: unjudged, silence_notes: notes }) {
  const until = (name) => `Silenced until ${utc(silenced[name])}${name in notes ? `, ${notes[name]}` : ""}`;
  const others = Object.keys(silenced).filter((name) => !active.includes(name));
  setChildren(byId("alerts"), [
    ...alerts.map(({ name, severity, since, message, advice }) =>
      keyed(name, element(
        "li", severity, element("b", "", name), `: ${message}`,
        element("small", "", `Since ${utc(since)}. ${advice}`),
        name in silenced ? element("span", "badge", until(name)) : "",
      )),
    ),
    ...warnings.map((text) => element("li", "warning", capital(text))),
    ...[...new Set(others.map(until))].map((words) =>
      element("li", "silenced", element("b", "", words), ": ",
        others.filter((name) => until(name) === words).join(", ")),
    ),
    ...Object.entries(unjudged).map(([name, why]) =>
      keyed(`unjudged ${name}`, element("li", "unjudged", `${name} cannot be judged yet: `, why)),
    ),
  ]);
}

function showAccounts(status) {
  const { files_skipped: skipped, files_too_old: old, meteors_announced: announced } = status;
  const lost = Math.max(announced - status.meteors_published, 0);
  const unknown = status.meteors_unknown_layout;
  const row = (name, text) => keyed(name, element("li", "", element("b", "", name), `: ${text}`));
  setChildren(byId("accounts"), [
    row("Folder", status.watch_directory),
    row("Files", `${whole(status.files_matched)} matched, ${whole(old)} too old, ` +
      `${whole(skipped - old)} of another name, ${whole(status.files_unreadable)} unreadable`),
    // This is no total: a journal of release 1.0 holds meteors from before the counting began.
    row("Not read", `${whole(lost)} of the last ${plural(announced, "meteor")} announced` +
      (unknown ? `; ${whole(unknown)} read with an unknown layout` : "")),
  ]);
  const notices = status.notices.map(({ time, name, message }) =>
    element("li", "", element("b", "", name), `: ${message}`, element("small", "", utc(time))),
  );
  setChildren(byId("notices"), notices.length ? notices : [element("li", "", "None yet")]);
}

export function showStatus(status) {
  byId("lost").hidden = true;
  document.title = `${status.health.toUpperCase()} · ${status.site}`;
  setText(byId("site"), status.site);
  setText(byId("updated"), `Updated ${utc(status.time)}`);
  showTiles(status);
  showAlerts(status);
  showAccounts(status);
  const mib = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`;
  const facts = [
    `emdr20d ${status.version}`,
    `up ${roughly(status.uptime_seconds)}`,
    `journal ${mib(status.journal_bytes)}`,
    `backlog ${status.backlog_bytes ? mib(status.backlog_bytes) : "none"}`,
    `unsent notifications ${status.notifications_waiting}`,
  ];
  setChildren(byId("daemon"), facts.map((fact, index) => new Text(index ? ` · ${fact}` : fact)));
}

// `last` is the last status that came, if any has. The tiles of the present no longer claim anything.
export function showLost(last) {
  const since = last ? ` What is shown is from ${utc(last.time)}.` : "";
  setText(byId("lost"), `Connection to the daemon lost.${since} Trying again.`);
  byId("lost").hidden = false;
  document.title = `NO CONTACT · ${last?.site ?? "emdr20d"}`;
  tile("gps", "", "Not known", "No contact");
  tile("health", "", "Not known", "No contact");
  tile("record", "", "Not known", last?.last_record_time ? `It was ${utc(last.last_record_time)}` : "No contact");
}
