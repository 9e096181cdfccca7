// What a row says of a site. The values of a site that does not answer are in the past tense, and have no colour.

import { element, keyed } from "./dom.js";
import { capital, minuteOf, roughly, stampOf, utc, whole } from "./words.js";

// The worst is first. Each state has a sign and a word, so that colour is never the only difference.
export const STATES = {
  unreachable: { tone: "critical", sign: "✕", word: "Unreachable", counted: "unreachable" },
  critical: { tone: "critical", sign: "■", word: "Critical", counted: "critical" },
  unknown: { tone: "silenced", sign: "?", word: "Not tried yet", counted: "not tried yet" },
  warning: { tone: "warning", sign: "▲", word: "Warning", counted: "warning" },
  ok: { tone: "ok", sign: "✓", word: "OK", counted: "OK" },
};
const GPS_TONES = { locked: "ok", unlocked: "critical" };
const HUGE = 1e9;

export const secondOf = (time) => utc(stampOf(time));
export const answers = ({ state }) => state !== "unreachable" && state !== "unknown";

// A huge number is written short, so that it cannot fill its row.
const amount = (count) => (Math.abs(count) < HUGE ? whole(count) : count.toExponential(1));
const span = (seconds) => (seconds < HUGE ? roughly(Math.max(seconds, 0)) : "over 30 years");
export const ago = (time, now) => `${span(now - time)} ago`;

function recordAge(age) {
  return age === null ? "none yet" : `${span(Math.abs(age))} ${age < 0 ? "ahead" : "old"}`;
}

function archiveCell({ whole_at: wholeAt, fault }, now) {
  const text = wholeAt === null ? "Not whole yet" : `${span(now - wholeAt)} behind`;
  return fault ? { text, tone: "critical", detail: "last run failed" } : { text };
}

function relayCell({ events_behind: behind, fault }, isCurrent, relayFault) {
  const lag = behind ? `${amount(behind)} ${behind === 1 ? "event" : "events"} behind` : "up to date";
  const text = behind === null ? "Not known" : isCurrent ? capital(lag) : `was ${lag}`;
  return fault || relayFault ? { text, tone: "critical", detail: "failing" } : { text };
}

// This gives, by column, the `text` of each cell that has one, and its `tone` and `detail` if any.
export function cellsOf(site, { time: now, relay_fault: relayFault }) {
  const { status, archive, relay } = site;
  const isCurrent = answers(site);
  const tense = (text) => (isCurrent ? capital(text) : `was ${text}`);
  return {
    archive: archive && archiveCell(archive, now),
    relay: relay && relayCell(relay, isCurrent, relayFault),
    ...(status && {
      gps: { text: tense(status.gps), tone: isCurrent ? GPS_TONES[status.gps] : "" },
      record: {
        text: tense(recordAge(status.last_record_age_seconds)),
        detail: `answered ${ago(site.answered_at, now).replaceAll(" ", "\u00a0")}`,
      },
      count: { text: tense(amount(status.meteors_24h)) },
      version: { text: isCurrent ? status.version : `was ${status.version}` },
    }),
  };
}

// The silence of an `active` alert is shown on that alert. The others are listed by when they end.
export function silenceNotes(silenced, active, write, lead = "Silenced") {
  const others = Object.keys(silenced).filter((name) => !active.includes(name));
  return [...new Set(others.map((name) => silenced[name]))].map((end) =>
    element("li", "silenced", element("b", "", `${lead} until ${write(end)}`), ": ",
      others.filter((name) => silenced[name] === end).join(", ")),
  );
}

function contactNotes({ state, status, fault, failing_since: since, answered_at: answeredAt }, now) {
  const began = since === null ? "" : ` since ${secondOf(since)}`;
  const why = state === "unreachable"
    ? element("li", "critical", element("b", "", `No answer${began}`), `: ${fault}`)
    : element("li", "silenced", "The centre has just started, and has not heard from this site yet.");
  if (!status) return [why, element("li", "silenced", "Nothing is known of this site from earlier.")];
  return [why, keyed("last known", element(
    "li", "", element("b", "", `Last known, at ${secondOf(answeredAt)}`), ` (${ago(answeredAt, now)})`,
    `: health was ${STATES[status.health].counted}. The values in italics are from then.`,
  ))];
}

function statusNotes({ alerts, warnings, silenced }, isCurrent) {
  const lead = isCurrent ? "" : "Last known: ";
  const toned = (tone) => (isCurrent ? tone : "silenced");
  return [
    ...alerts.map(({ name, severity, since, message }) =>
      keyed(`alert ${name}`, element(
        "li", toned(severity), lead, element("b", "", name), element("span", "message", `: ${message}`), " ",
        element("small", "", `${capital(severity)} since ${utc(since)}`), " ",
        Object.hasOwn(silenced, name) ? element("span", "badge", `Silenced until ${utc(silenced[name])}`) : "",
      )),
    ),
    ...warnings.map((text) => element("li", toned("warning"), lead, element("b", "", "Warning"), `: ${text}`)),
    ...silenceNotes(silenced, alerts.map(({ name }) => name), utc, `${lead}Silenced`),
  ];
}

// These are the lines under a row's cells.
export function notesOf(site, now) {
  const { status, archive, relay, week, silenced_until: end } = site;
  const failure = (what, fault) => (fault ? [element("li", "critical", element("b", "", what), `: ${fault}`)] : []);
  const noWeek = week?.hours ? `The week is from ${minuteOf(week.time)} UTC, and was not renewed` : "No history";
  return [
    ...(answers(site) ? [] : contactNotes(site, now)),
    ...(status ? statusNotes(status, answers(site)) : []),
    ...(end === null ? [] : silenceNotes({ site_unreachable: end }, [], secondOf, "Silenced at the centre")),
    // A site that is out of reach fails its archive and its relay too, which needs no second line.
    ...failure("Archive", !(archive?.failures_to_reach && !answers(site)) && archive?.fault),
    ...failure("Relay", answers(site) && relay?.fault),
    ...(week?.fault ? [element("li", "silenced", `${noWeek}: ${week.fault}`)] : []),
  ];
}
