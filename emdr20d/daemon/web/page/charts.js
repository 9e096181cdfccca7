// The charts of meteors: how many came, and where in the sky and how high the latest were.

import { TimeScale, add, box, codeClass, gridLine, gridStep, label } from "./drawing.js";
import { binName, plural, sum, whole } from "./words.js";

export function drawCounts(svg, { width, height }, { start, step, rows }, off, now) {
  const [left, top, bottom] = [48, 8, height - 34];
  const times = new TimeScale(start, start + rows.length * step, left, width - 8);
  const most = Math.max(1, ...rows.map(([, , byCode]) => sum(byCode)));
  const every = gridStep(most);
  const scale = (bottom - top) / (Math.ceil(most / every) * every);
  times.shade(svg, off, top, bottom - top);
  for (let count = 0; count < most + every; count += every) {
    gridLine(svg, left, times.right, bottom - count * scale, whole(count));
  }
  const pitch = step * times.perSecond;
  const space = pitch > 6 ? 1 : 0;
  rows.forEach(([, , byCode], index) => {
    const bar = { x: left + index * pitch + space, width: pitch - 2 * space };
    let y = bottom;
    for (const [code, count] of Object.entries(byCode)) {
      y -= count * scale;
      add(svg, "rect", { class: codeClass(code), ...bar, y, height: count * scale });
    }
  });
  times.axis(svg, bottom);
  return {
    columns: rows.length,
    rows: 1,
    first: [rows.length - 1, 0],
    cellAt: (x) => [(x - left) / pitch, 0],
    outline: (column) => box(left + column * pitch, top, pitch, bottom - top),
    words: (column) => `${binName(start + column * step, step, now)}: ${countInWords(rows[column])}`,
  };
}

function countInWords([observed, , byCode]) {
  if (observed === null && !sum(byCode)) return "not known";
  const codes = Object.entries(byCode).map(([code, count]) => `${whole(count)} with code\u00a0${code}`);
  const part = observed !== null && observed < 100 ? `; observed ${observed}% of the time` : "";
  return plural(sum(byCode), "meteor") + (codes.length ? ` (${codes.join(", ")})` : "") + part;
}

const DIRECTIONS = ["North", "North-east", "East", "South-east", "South", "South-west", "West", "North-west"];
const skyCell = (azimuth, zenith) => [Math.round((azimuth + 360) / 45) % 8, Math.min(Math.floor(zenith / 30), 2)];

// As on a map: north is up, east is right, and the rings are zenith angles of 30, 60 and 90 degrees.
export function drawSky(svg, { width, height }, echoes) {
  const perDegree = (Math.min(width, height) / 2 - 15) / 90;
  const at = (azimuth, zenith) => [
    width / 2 + perDegree * zenith * Math.sin((azimuth * Math.PI) / 180),
    height / 2 - perDegree * zenith * Math.cos((azimuth * Math.PI) / 180),
  ];
  for (const zenith of [30, 60, 90]) {
    add(svg, "circle", { class: "grid", cx: width / 2, cy: height / 2, r: perDegree * zenith });
  }
  [..."NESW"].forEach((name, index) => label(svg, ...at(90 * index, 99), "middle", name));
  for (const [azimuth, zenith, code] of echoes) {
    const [cx, cy] = at(azimuth, zenith);
    add(svg, "circle", { class: codeClass(code), cx, cy, r: 1.8 });
  }
  return {
    columns: DIRECTIONS.length,
    rows: 3,
    first: [0, 1],
    cellAt(x, y) {
      const [east, north] = [x - width / 2, height / 2 - y];
      return skyCell((Math.atan2(east, north) * 180) / Math.PI, Math.hypot(east, north) / perDegree);
    },
    outline(column, row) {
      const [from, to, inner, outer] = [45 * column - 22.5, 45 * column + 22.5, 30 * row, 30 * row + 30];
      const arc = (zenith, sweep, azimuth) =>
        `A${perDegree * zenith} ${perDegree * zenith} 0 0 ${sweep} ${at(azimuth, zenith)}`;
      return `M${at(from, outer)}${arc(outer, 1, to)}L${at(to, inner)}${arc(inner, 0, from)}z`;
    },
    words(column, row) {
      const within = echoes.filter((echo) => `${skyCell(...echo)}` === `${[column, row]}`);
      return `${DIRECTIONS[column]}, zenith ${30 * row}° to ${30 * row + 30}°:\n${plural(within.length, "meteor")}`;
    },
  };
}

export function drawHeights(svg, { width, height }, { bins, step }) {
  const [left, bottom] = [30, height - 8];
  const pitch = (bottom - 8) / bins.length;
  const most = Math.max(...bins.map(([, count]) => count));
  const scale = (width - left) / Math.max(most, 1);
  [...bins, [bins.at(-1)[0] + step, 0]].forEach(([km, count], index) => {
    const y = bottom - index * pitch;
    if (km % 10 === 0) gridLine(svg, left, width, y, km);
    if (count) add(svg, "rect", { class: "code-0", x: left, y: y - pitch + 1, width: count * scale, height: pitch - 1 });
  });
  return {
    columns: 1,
    rows: bins.length,
    first: [0, bins.findIndex(([, count]) => count === most)],
    cellAt: (_, y) => [0, (bottom - y) / pitch],
    outline: (_, row) => box(left, bottom - (row + 1) * pitch, width - left - 1, pitch),
    words: (_, row) => `${bins[row][0]} to ${bins[row][0] + step} km: ${plural(bins[row][1], "good meteor")}`,
  };
}
