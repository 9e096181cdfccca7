// A year of observed time, with a row for each month and a column for each day of the month.

import { add, box, label } from "./drawing.js";
import { DAY, binName, plural } from "./words.js";

const monthOf = (date) => 12 * date.getUTCFullYear() + date.getUTCMonth();
const monthName = (month) =>
  new Date(Date.UTC(0, month % 12)).toLocaleString("en", { month: "short", timeZone: "UTC" });

function look(observed) {
  if (observed === null) return "unknown";
  if (observed === 0) return "gap";
  return observed === 100 ? "good" : observed >= 50 ? "most" : "some";
}

export function drawCalendar(svg, { width, height }, { start, rows: days }, now) {
  const [firstDay, today] = [start, start + (days.length - 1) * DAY].map((time) => new Date(1000 * time));
  const months = monthOf(today) - monthOf(firstDay) + 1;
  const [left, top] = [60, 16];
  const [pitch, rise] = [(width - left - 2) / 31, (height - top - 1) / months];
  const yOf = (row) => top + (months - 1 - row) * rise; // row 0 is the present month
  for (const day of [1, 10, 20, 30]) label(svg, left + (day - 0.5) * pitch, 7, "middle", day);
  for (let row = 0; row < months; row += 1) {
    const month = monthOf(today) - row;
    const year = month % 12 === 0 || row === months - 1 ? `${Math.floor(month / 12)} ` : "";
    label(svg, left - 5, yOf(row) + rise / 2 + 1, "end", year + monthName(month));
  }
  const cells = new Map();
  days.forEach(([observed, meteors], index) => {
    const time = start + index * DAY;
    const date = new Date(1000 * time);
    const [column, row] = [date.getUTCDate() - 1, monthOf(today) - monthOf(date)];
    const place = { x: left + column * pitch + 1, y: yOf(row) + 1, width: pitch - 2, height: rise - 2 };
    add(svg, "rect", { class: look(observed), ...place });
    const words = observed === null ? "not known" : `observed ${observed}% of the time; ${plural(meteors, "meteor")}`;
    cells.set(`${column} ${row}`, `${binName(time, DAY, now)}: ${words}`);
  });
  return {
    columns: 31,
    rows: months,
    first: [today.getUTCDate() - 1, 0],
    cellAt: (x, y) => [(x - left) / pitch, months - (y - top) / rise],
    outline: (column, row) => box(left + column * pitch, yOf(row), pitch, rise),
    words: (column, row) => cells.get(`${column} ${row}`) ?? "This is no day of the last year.",
  };
}
