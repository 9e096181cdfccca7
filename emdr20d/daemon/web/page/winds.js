// The charts of the wind, by time and height.

import { TimeScale, add, box, gridLine, gridStep, overlap } from "./drawing.js";
import { DAY, HOUR, dateOf, minuteOf } from "./words.js";

// The scale is fixed, so that one day can be compared with another. A stronger wind has the end colour.
// The style sheet draws the same scale under each chart.
const WIND_M_S = 60;

function windColour(speed) {
  const share = Math.round(100 * Math.min(Math.abs(speed) / WIND_M_S, 1));
  return `color-mix(in oklab, var(--wind-${speed < 0 ? "minus" : "plus"}) ${share}%, var(--wind-calm))`;
}

// `part` is 1 for eastward and 2 for northward. An hour's wind lies around its whole hour.
export function drawWind(svg, { width, height }, winds, part, off, now) {
  const { start, end, step, lowest_km: lowest, highest_km: highest, step_km: stepKm } = winds;
  const [left, top, bottom] = [30, 6, height - 34];
  const lead = step === HOUR ? HOUR / 2 : 0;
  const times = new TimeScale(start - lead, end - lead, left, width - 8);
  const [columns, rows] = [(end - start) / step, Math.floor((highest - lowest) / stepKm + 1e-6) + 1];
  const [pitch, rise] = [step * times.perSecond, (bottom - top) / rows];
  const rowOf = (km) => Math.round((km - lowest) / stepKm);

  const pruned = winds.kept_from > start ? [[start - lead, winds.kept_from]] : [];
  const fromTheEdge = ([from, to]) => [from <= start ? start - lead : from, to];
  const unknown = off.unknown.map(fromTheEdge);
  times.shade(svg, { gaps: off.gaps, unknown: [...unknown, ...pruned] }, top, bottom - top);
  const every = gridStep(highest - lowest);
  for (let km = Math.ceil(lowest / every) * every; km <= highest; km += every) {
    gridLine(svg, left, times.right, bottom - ((km - lowest) / stepKm + 0.5) * rise, km);
  }
  const cells = new Map();
  for (const [time, profile] of winds.columns) {
    for (const cell of profile) {
      const [column, row] = [(time - start) / step, rowOf(cell[0])];
      if (column >= columns || row < 0 || row >= rows) continue;
      cells.set(`${column} ${row}`, cell);
      const place = { x: left + column * pitch, y: bottom - (row + 1) * rise, width: pitch, height: rise };
      add(svg, "rect", { class: "wind", ...place }).style.fill = windColour(cell[part]);
    }
  }
  times.axis(svg, bottom);

  function whyNone(from) {
    const to = Math.min(from + step, now);
    const [gap, lost] = [overlap(off.gaps, from, to), overlap(unknown, from, to)];
    if (lost >= to - from) return "not known";
    if (gap + lost >= to - from) return "no data, since the radar made no record";
    if (from < winds.kept_from && pruned.length) return "not known, since the journal no longer has this wind";
    if (from + step > now) return "no wind yet";
    const observed = gap + lost ? "observed a part of the time" : "observed";
    return `${observed}, but ${step === DAY ? "too few hours for a mean" : "no wind was fitted"}`;
  }
  const newest = winds.columns.findLast(([, profile]) => profile.length)?.[0] ?? end;
  return {
    columns,
    rows,
    first: [(newest - start) / step, Math.floor(rows / 2)],
    cellAt: (x, y) => [(x - left) / pitch, (bottom - y) / rise],
    outline: (column, row) => box(left + column * pitch, bottom - (row + 1) * rise, pitch, rise),
    words(column, row) {
      const [time, cell] = [start + column * step, cells.get(`${column} ${row}`)];
      const when = step === DAY ? dateOf(time) : `${minuteOf(time)} UTC`;
      const mean = cell?.[3] ? `, the mean of ${cell[3]} hours` : "";
      const km = Number((lowest + row * stepKm).toFixed(2));
      return `${when}, ${km} km: ${cell ? `${cell[part]} m/s${mean}` : whyNone(time - lead)}`;
    },
  };
}
