// The strip of a site's last seven days. All strips end at the centre's present hour, so that they
// line up, and the week of a site that has fallen silent drifts to the left.
//
// A unit of the drawing is an hour wide. The browser stretches it, so no resize needs a new drawing.

import { add, box, label } from "./drawing.js";
import { Readout } from "./readout.js";
import { DAY, HOUR, binName, clockOf, minuteOf } from "./words.js";

const [HOURS, HEIGHT] = [7 * 24, 12];

// Each letter has a shape as well as a colour. The key in the style sheet has the same shapes.
const LOOKS = new Map([
  ["o", { look: "good", top: 4, height: 4, words: "observed" }],
  ["p", { look: "some", top: 6, height: 6, words: "partly observed" }],
  ["g", { look: "gap", top: 0, height: 12, words: "no data" }],
  ["u", { look: "unlocked", top: 0, height: 6, words: "GPS was unlocked" }],
]);

const firstHour = (now) => (Math.floor(now / HOUR) + 1 - HOURS) * HOUR;

function midnights(start) {
  const first = (Math.ceil(start / DAY) * DAY - start) / HOUR;
  return Array.from({ length: 7 }, (_, day) => first + 24 * day);
}

// This names each day above the strips, if enough of that day is in sight.
export function drawDays(svg, now) {
  const start = firstHour(now);
  if (svg.dataset.start === `${start}`) return;
  svg.dataset.start = start;
  svg.replaceChildren();
  for (const midnight of [midnights(start)[0] - 24, ...midnights(start)]) {
    const [from, to] = [Math.max(midnight, 0), Math.min(midnight + 24, HOURS)];
    const name = new Date(1000 * (start + from * HOUR)).toLocaleString("en", { weekday: "short", timeZone: "UTC" });
    if (to - from >= 12) label(svg, `${(50 * (from + to)) / HOURS}%`, "55%", "middle", name.slice(0, 2));
  }
}

function hourInWords(week, time, letter) {
  if (!week?.hours) return "not known";
  if (time > week.time) return `not known; the week was fetched at ${minuteOf(week.time)} UTC`;
  const cut = week.time < time + HOUR ? `, up to ${clockOf(week.time)}` : "";
  return LOOKS.has(letter) ? LOOKS.get(letter).words + cut : "not known";
}

export class Strip {
  #svg;
  #readout;
  #drawn = null;

  constructor(svg, output) {
    this.#svg = svg;
    this.#readout = new Readout(svg, output);
    svg.setAttribute("viewBox", `0 0 ${HOURS} ${HEIGHT}`);
  }

  show(week, now) {
    const [svg, start] = [this.#svg, firstHour(now)];
    const state = JSON.stringify([start, week]);
    if (state === this.#drawn) return;
    this.#drawn = state;
    const shift = week ? Math.round((start - week.start) / HOUR) : 0;
    const letters = Array.from({ length: HOURS }, (_, hour) => week?.hours[hour + shift] ?? "?").join("");
    const runs = (pattern, top, height) =>
      [...letters.matchAll(pattern)].map((run) => box(run.index, top, run[0].length, height)).join("");

    svg.replaceChildren();
    // The hatching is the strip's background, so it shows wherever no known hour covers it.
    add(svg, "path", { class: "calm", d: runs(/[opgu]+/g, 0, HEIGHT) });
    add(svg, "path", { class: "midnight", d: midnights(start).map((hour) => `M${hour} 0v${HEIGHT}`).join("") });
    for (const [letter, { look, top, height }] of LOOKS) {
      add(svg, "path", { class: look, d: runs(new RegExp(`${letter}+`, "g"), top, height) });
    }
    this.#readout.attach({
      columns: HOURS,
      rows: 1,
      first: [HOURS - 1, 0],
      cellAt: (x) => [(x * HOURS) / svg.getBoundingClientRect().width, 0],
      outline: (hour) => box(hour, 0, 1, HEIGHT),
      words(hour) {
        const time = start + hour * HOUR;
        return `${binName(time, HOUR, Infinity)}: ${hourInWords(week, time, letters[hour])}`;
      },
    });
  }
}
