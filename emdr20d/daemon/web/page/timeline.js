// The timeline, with a lane each for the data, the GPS lock and the alerts.

import { TimeScale, box, label } from "./drawing.js";
import { HOUR, binName } from "./words.js";

const [LANE, PITCH] = [18, 24];

export function drawTimeline(svg, { width }, { start, step, rows, unlocked }, off, alerts, now) {
  const times = new TimeScale(start, start + rows.length * step, 48, width - 8);
  const [data, gps, alarms] = ["Data", "GPS", "Alerts"].map((name, index) => {
    const y = 3 + index * PITCH;
    label(svg, times.left - 6, y + LANE / 2 + 1, "end", name);
    return y;
  });
  times.band(svg, "good", [start, now], data, LANE);
  times.band(svg, "good", [start, now], gps, LANE);
  times.band(svg, "calm", [start, now], alarms, LANE);
  for (const [hour, isPartly] of unlocked) {
    times.band(svg, isPartly ? "partly-unlocked" : "unlocked", [hour, Math.min(hour + HOUR, now)], gps, LANE);
  }
  times.shade(svg, off, data, LANE);
  // Without a record, nothing is known of the GPS lock.
  times.shade(svg, { gaps: [], unknown: [...off.unknown, ...off.gaps] }, gps, LANE);
  times.shade(svg, { gaps: [], unknown: off.unknown }, alarms, LANE);
  for (const severity of ["warning", "critical"]) {
    for (const alert of alerts.filter((each) => each.severity === severity)) {
      times.band(svg, `alert ${severity}`, [alert.start, alert.end ?? now], alarms, LANE);
    }
  }
  times.axis(svg, alarms + LANE + 2);
  const pitch = step * times.perSecond;
  return {
    columns: rows.length,
    rows: 1,
    first: [rows.length - 1, 0],
    cellAt: (x) => [(x - times.left) / pitch, 0],
    outline: (column) => box(times.left + column * pitch, 1, pitch, alarms + LANE + 1),
    words(column) {
      const from = start + column * step;
      const within = alerts.filter((alert) => alert.start < from + step && (alert.end ?? now) >= from);
      return `${binName(from, step, now)}: ${inWords(rows[column], within)}`;
    },
  };
}

function inWords([observed, locked], alerts) {
  const names = [...new Set(alerts.map(({ name }) => name))].join(", ");
  const parts = [observed === null ? "not known" : `observed ${observed}% of the time`];
  if (locked !== null) parts.push(`GPS locked in ${locked}% of acquisitions`);
  if (names || observed !== null) parts.push(names ? `alerts: ${names}` : "no alert");
  return parts.join("; ");
}
