// Numbers and times as the page writes them. A time is a Unix time, unless it is called a stamp.

export const [HOUR, DAY] = [3600, 86400];
const [YEAR_0, YEAR_10000] = [-62167219200, 253402300800];

export const whole = (count) => count.toLocaleString("en");
export const fixed = (value, digits) => (value === null ? "–" : value.toFixed(digits));
export const plural = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

export const utc = (stamp) => `${stamp.slice(0, 10)} ${stamp.slice(11, 19)} UTC`;
// A wrong clock can give a time that has no date. Such a time must not stop the page.
export const stampOf = (time) => (time >= YEAR_0 && time < YEAR_10000 ? new Date(time * 1000).toISOString() : "????-??-??T??:??:??");
export const minuteOf = (time) => stampOf(time).slice(0, 16).replace("T", " ");
export const dateOf = (time) => minuteOf(time).slice(0, 10);
export const clockOf = (time) => minuteOf(time).slice(11);

// This names an hour or a day, and says so if that has not ended yet.
export function binName(start, step, now) {
  const name = step === DAY ? dateOf(start) : `${minuteOf(start)} to ${clockOf(start + step)} UTC`;
  return start + step > now ? `${name}, so far` : name;
}

export function roughly(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 2 * HOUR) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * DAY ? `${Math.round(seconds / HOUR)} h` : `${Math.round(seconds / DAY)} d`;
}

export function duration(seconds) {
  if (seconds < 1) return "under 1 s";
  if (seconds < 120) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  const parts = [[Math.floor(minutes / 1440), "d"], [Math.floor(minutes / 60) % 24, "h"], [minutes % 60, "min"]];
  return parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ");
}
