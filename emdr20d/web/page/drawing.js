// What all charts share. They are drawn as SVG at the size they are shown, so their text stays legible.

import { Readout } from "./readout.js";
import { DAY, HOUR, clockOf, dateOf } from "./words.js";

export const codeClass = (code) => `code-${["0", "1", "2"].includes(`${code}`) ? code : "other"}`;
export const box = (x, y, width, height) => `M${x} ${y}h${width}v${height}h${-width}z`;

export function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

export function label(svg, x, y, anchor, text) {
  add(svg, "text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle" }, text);
}

export function gridLine(svg, left, right, y, text) {
  const level = Math.round(y) + 0.5;
  add(svg, "line", { class: "grid", x1: left, x2: right, y1: level, y2: level });
  label(svg, left - 6, level, "end", text);
}

// The step is 1, 2 or 5 times a power of ten, of which at most five reach `most`.
export function gridStep(most) {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 5) / 5));
  return power * [1, 2, 5, 10].find((factor) => 5 * factor * power >= most);
}

const charts = new Map();

// A chart is drawn again only if its data or its size has changed, and is blank while any data is missing.
// `draw` gives the grid for the chart's readout.
export function chart(svg, draw, ...data) {
  if (!charts.has(svg)) charts.set(svg, { readout: new Readout(svg) });
  const { width, height } = svg.getBoundingClientRect();
  const [known, state] = [charts.get(svg), JSON.stringify([width, height, data])];
  if (known.state === state) return;
  known.state = state;
  svg.replaceChildren();
  const size = { width: Math.max(width, 160), height };
  known.readout.attach(data.includes(null) ? null : draw(svg, size, ...data));
}

// This maps the times from `start` to `end` onto the pixels from `left` to `right`.
export class TimeScale {
  constructor(start, end, left, right) {
    Object.assign(this, { start, end, left, right, perSecond: (right - left) / (end - start) });
  }

  x(time) {
    return this.left + (Math.max(this.start, Math.min(time, this.end)) - this.start) * this.perSecond;
  }

  timeAt(x) {
    return this.start + (x - this.left) / this.perSecond;
  }

  // However short a span is, it gets two pixels, so that it can be seen.
  band(svg, className, [from, to], y, height) {
    if (to < this.start || from > this.end) return;
    const width = Math.max(this.x(to) - this.x(from), 2);
    add(svg, "rect", { class: className, x: Math.min(this.x(from), this.right - width), y, width, height });
  }

  // The times in which the radar was off, and those of which nothing is known, each have their look.
  shade(svg, { gaps, unknown }, y, height) {
    for (const span of unknown) this.band(svg, "unknown", span, y, height);
    for (const span of gaps) this.band(svg, "gap", span, y, height);
  }

  // An axis of hours has the date under midnight. An axis of days has only months and days.
  axis(svg, y) {
    const steps = [3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 5 * DAY, 10 * DAY];
    const usable = steps.filter((step) => step >= DAY || this.end - this.start < 2 * DAY);
    const every = usable.find((step) => step * this.perSecond >= 48) ?? steps.at(-1);
    for (let time = Math.ceil(this.start / every) * every; time <= this.end; time += every) {
      const x = this.x(time);
      add(svg, "line", { class: "tick", x1: x, x2: x, y1: y, y2: y + 4 });
      const text = every < DAY ? clockOf(time) : dateOf(time).slice(5);
      if (x < this.right - 10) label(svg, x, y + 13, "middle", text);
      if (every < DAY && time % DAY === 0) {
        label(svg, Math.max(Math.min(x, this.right - 28), 36), y + 26, "middle", dateOf(time));
      }
    }
  }
}

export const overlap = (spans, from, to) =>
  spans.reduce((total, [start, end]) => total + Math.max(Math.min(end, to) - Math.max(start, from), 0), 0);
