// The history in words. Alerts and gaps come first, and what is folded away is counted on its fold.

import { element, keyed, setChildren, setText } from "./dom.js";
import { clockOf, dateOf, duration, minuteOf, plural, whole } from "./words.js";

const UNFOLDED = 8;
const TITLES = { no_data: "No data", restart: "Restart", settings: "Settings", message: "Message" };

function when({ start, end }) {
  if (end === null) return `Since ${minuteOf(start)}`;
  if (minuteOf(end) === minuteOf(start)) return minuteOf(start);
  return `${minuteOf(start)} to ${dateOf(end) === dateOf(start) ? clockOf(end) : minuteOf(end)}`;
}

function row(entry, unended) {
  const { kind, name, start, end, message, count, severity } = entry;
  const title = kind === "silence" ? `Silence of ${name}` : (TITLES[kind] ?? name);
  const isInstant = end === start && kind !== "alert";
  const length = end === null ? unended : isInstant ? "" : duration(end - start);
  const repeats = count > 1 ? element("em", "", ` (${whole(count)} times in this span; this is the first)`) : "";
  return keyed(`${kind} ${name} ${start}`, element(
    "li", severity ?? kind,
    element("span", "when", when(entry)),
    element("span", end === null ? "length lasts" : "length", length),
    keyed("what", element("span", "what", element("b", "", title), `: ${message}`, repeats)),
  ));
}

function fold(details, rows, summary) {
  details.hidden = !rows.length;
  setText(details.querySelector("summary"), summary);
  setChildren(details.querySelector("ul"), rows);
}

// `parent` holds a list and two folds. `unended` is what is said of an entry that has no end.
export function showEpisodes(parent, history, unended = "still lasts") {
  const [list, more, rest] = parent.querySelectorAll(":scope > :is(.entries, details)");
  const rowsOf = (some) => some.map((entry) => row(entry, unended));
  const lastingFirst = (a, b) => (b.end === null) - (a.end === null) || b.start - a.start;
  const entries = [...(history?.entries ?? [])].sort(lastingFirst);
  const isForemost = ({ kind }) => kind === "alert" || kind === "no_data";
  const [foremost, others] = [entries.filter(isForemost), entries.filter((entry) => !isForemost(entry))];

  // A long outage stays in sight, however many short alerts have followed it.
  const length = ({ start, end }) => (end === null ? Number.MAX_VALUE : end - start);
  const longest = [...foremost].sort((a, b) => length(b) - length(a)).slice(0, UNFOLDED / 2);
  const shown = new Set([...new Set([...longest, ...foremost])].slice(0, UNFOLDED));
  const rows = rowsOf(foremost.filter((entry) => shown.has(entry)));
  const none = history ? [element("li", "none", `No alert or gap is on record since ${minuteOf(history.start)} UTC.`)] : [];
  setChildren(list, rows.length ? rows : none);

  const folded = foremost.filter((entry) => !shown.has(entry));
  fold(more, rowsOf(folded), `${plural(folded.length, "more alert or gap", "more alerts and gaps")}. The newest and the longest are above.`);
  const kinds = [...new Set(others.map(({ kind }) => (kind === "settings" ? kind : `${kind}s`)))];
  fold(rest, rowsOf(others), `${plural(others.length, "other entry", "other entries")}: ${kinds.join(", ")}`);
}
