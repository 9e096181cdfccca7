// The charts, drawn as SVG at the size they are shown, so that their text stays legible.

export const codeClass = (code) => `code-${["0", "1", "2"].includes(`${code}`) ? code : "other"}`;

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function label(svg, x, y, anchor, text) {
  add(svg, "text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle" }, text);
}

function cleared(svg) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  return { width: Math.max(width, 120), height };
}

// 1, 2 or 5 times a power of ten, of which at most five reach `most`.
function gridStep(most) {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 5) / 5));
  return power * [1, 2, 5, 10].find((factor) => 5 * factor * power >= most);
}

const minuteOf = (time) => new Date(time * 1000).toISOString().slice(0, 16).replace("T", " ");

// Hours from the Unix time `start`, with the date under the first label and under midnight.
function timeAxis(svg, start, count, left, pitch, y) {
  const every = pitch < 16 ? 6 : 3;
  const first = Math.ceil(start / 3600 / every) * every * 3600;
  for (let time = first; time < start + count * 3600; time += every * 3600) {
    const [x, [date, hour]] = [left + ((time - start) / 3600) * pitch, minuteOf(time).split(" ")];
    const end = left + count * pitch + 8;
    if (x < end - 17) label(svg, x, y + 12, "middle", hour);
    const crowded = pitch * every < 66 && (time + every * 3600) % 86400 === 0;
    if (hour === "00:00" || (time === first && !crowded)) label(svg, Math.min(x, end - 34), y + 25, "middle", date);
  }
}

const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

export function drawHours(svg, hours) {
  const { width, height } = cleared(svg);
  if (!hours.length) return;
  const [left, top, bottom] = [42, 8, height - 32];
  const most = Math.max(1, ...hours.map(([, counts]) => sum(counts)));
  const step = gridStep(most);
  const scale = (bottom - top) / (Math.ceil(most / step) * step);
  for (let count = 0; count < most + step; count += step) {
    const y = Math.round(bottom - count * scale) + 0.5;
    add(svg, "line", { class: "grid", x1: left, x2: width, y1: y, y2: y });
    label(svg, left - 6, y, "end", count.toLocaleString("en"));
  }
  const pitch = (width - left - 8) / hours.length;
  hours.forEach(([time, counts], index) => {
    const [x, hour] = [left + index * pitch, minuteOf(time)];
    let y = bottom;
    for (const [code, count] of Object.entries(counts)) {
      y -= count * scale;
      const box = { class: codeClass(code), x: x + 1, y, width: pitch - 2, height: count * scale };
      add(add(svg, "rect", box), "title", {}, `${hour} UTC: ${count} with code ${code}`);
    }
  });
  timeAxis(svg, hours[0][0], hours.length, left, pitch, bottom);
}

// As on a map: north is up, east is right, and the rings are zenith angles of 30, 60 and 90 degrees.
export function drawSky(svg, echoes) {
  const { width, height } = cleared(svg);
  const radius = Math.min(width, height) / 2 - 15;
  const at = (azimuth, zenith) => [
    width / 2 + ((radius * zenith) / 90) * Math.sin((azimuth * Math.PI) / 180),
    height / 2 - ((radius * zenith) / 90) * Math.cos((azimuth * Math.PI) / 180),
  ];
  for (const zenith of [30, 60, 90]) {
    add(svg, "circle", { class: "grid", cx: width / 2, cy: height / 2, r: (radius * zenith) / 90 });
  }
  [..."NESW"].forEach((name, index) => label(svg, ...at(90 * index, 99), "middle", name));
  for (const [azimuth, zenith, code] of echoes) {
    const [cx, cy] = at(azimuth, zenith);
    add(svg, "circle", { class: codeClass(code), cx, cy, r: 1.8 });
  }
}

export function drawHeights(svg, { bins, step }) {
  const { width, height } = cleared(svg);
  const [left, bottom] = [30, height - 8];
  const pitch = (bottom - 8) / bins.length;
  const scale = (width - left) / Math.max(1, ...bins.map(([, count]) => count));
  [...bins, [bins.at(-1)[0] + step, 0]].forEach(([km, count], index) => {
    const y = bottom - index * pitch;
    if (km % 10 === 0) {
      add(svg, "line", { class: "grid", x1: left, x2: width, y1: y, y2: y });
      label(svg, left - 6, y, "end", km);
    }
    if (!count) return;
    const box = { class: "code-0", x: left, y: y - pitch + 1, width: count * scale, height: pitch - 1 };
    add(add(svg, "rect", box), "title", {}, `${km} to ${km + step} km: ${count}`);
  });
}

// The scale is fixed, so that one day can be compared with another. A stronger wind has the end colour.
const WIND_M_S = 60;

function windColour(speed) {
  const share = Math.round(100 * Math.min(Math.abs(speed) / WIND_M_S, 1));
  return `color-mix(in oklab, var(--wind-${speed < 0 ? "minus" : "plus"}) ${share}%, var(--wind-calm))`;
}

// `part` is 1 for eastward and 2 for northward. A bin lies around its whole hour.
export function drawWind(svg, winds, part, start, count) {
  const { width, height } = cleared(svg);
  const [left, top, bottom] = [30, 6, height - 32];
  const pitch = (width - left - 8) / count;
  const floor = winds.lowest - winds.step / 2;
  const scale = (bottom - top) / (winds.highest + winds.step / 2 - floor);
  const every = gridStep(winds.highest - winds.lowest);
  for (let km = Math.ceil(floor / every) * every; bottom - (km - floor) * scale >= top; km += every) {
    const y = Math.round(bottom - (km - floor) * scale) + 0.5;
    add(svg, "line", { class: "grid", x1: left, x2: width - 8, y1: y, y2: y });
    label(svg, left - 6, y, "end", km);
  }
  for (const [time, rows] of winds.hours) {
    for (const row of rows) {
      const cell = add(svg, "rect", {
        class: "wind", x: left + ((time - start) / 3600) * pitch, width: pitch,
        y: bottom - (row[0] + winds.step / 2 - floor) * scale, height: winds.step * scale,
      });
      cell.style.fill = windColour(row[part]);
      add(cell, "title", {}, `${minuteOf(time)} UTC, ${row[0]} km: ${row[part]} m/s`);
    }
  }
  timeAxis(svg, start - 1800, count, left, pitch, bottom);
}

export function drawWindScale(svg, minus, plus) {
  const { width } = cleared(svg);
  const [length, cells] = [Math.min(width - 150, 240), 32];
  const left = (width - length) / 2;
  for (let index = 0; index < cells; index += 1) {
    const box = { class: "wind", x: left + (index * length) / cells, y: 2, width: length / cells, height: 10 };
    add(svg, "rect", box).style.fill = windColour(((2 * index + 1) / cells - 1) * WIND_M_S);
  }
  label(svg, left - 6, 8, "end", minus);
  label(svg, left + length + 6, 8, "start", plus);
  [`−${WIND_M_S}`, "0 m/s", `+${WIND_M_S}`].forEach((text, index) =>
    label(svg, left + (index * length) / 2, 23, "middle", text));
}
