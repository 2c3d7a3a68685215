// Numbers and times for people.

const UNITS = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];

export function size(bytes) {
  if (bytes == null) return "–";
  let power = 0;
  while (bytes >= 999.5 * 1000 ** power && power < UNITS.length - 1) power++;
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${UNITS[power]}`;
}

export const rate = (bytes) => `${size(bytes)}/s`;
export const count = (number) => number.toLocaleString("en", { maximumFractionDigits: number < 10 ? 2 : 0 });
export const several = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const share = (part, whole) => `${size(part)} of ${size(whole)}`;
export const words = (name) => name.replaceAll("_", " ").toLowerCase();
export const sentence = (name) => words(name).replace(/^./, (first) => first.toUpperCase());

// In the browser's time zone, as 2030-01-31 12:00:00.
export function moment(seconds) {
  const date = new Date(seconds * 1000);
  if (!seconds || Number.isNaN(date.getTime())) return "–";
  return new Date(date - date.getTimezoneOffset() * 60000).toISOString().slice(0, 19).replace("T", " ");
}

// Today's date is left out.
export function recent(seconds) {
  const [date, time] = moment(seconds).split(" ");
  return moment(Date.now() / 1000).startsWith(date) ? time : moment(seconds);
}
