// The three charts, drawn as SVG at the size they are shown, so that their text stays legible.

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
    const anchor = x > left + count * pitch - 30 ? "end" : "middle";
    label(svg, x, y + 12, anchor, hour);
    const crowded = pitch * every < 66 && (time + every * 3600) % 86400 === 0;
    if (hour === "00:00" || (time === first && !crowded)) label(svg, x, y + 25, anchor, date);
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
