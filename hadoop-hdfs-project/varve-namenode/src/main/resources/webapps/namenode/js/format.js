// Figures as people read them.

const SIZE_UNITS = ['B', 'KB', 'MB', 'GB', 'TB', 'PB', 'EB'];
export const TIME_UNITS = {day: 86_400_000, hour: 3_600_000, minute: 60_000, second: 1000};

export const count = number => number.toLocaleString('en-US');
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

export function bytes(number) {
  const power = number < 1024 ? 0 : Math.floor(Math.log2(number) / 10);
  return `${(number / 1024 ** power).toFixed(power ? 1 : 0)} ${SIZE_UNITS[power]}`;
}

/** In the browser's time zone, as 2030-01-31 23:59:59. */
export const time = instant => new Date(instant).toLocaleString('sv-SE');

export function ago(instant) {
  const millis = Date.now() - new Date(instant);
  const unit = Object.keys(TIME_UNITS).find(each => millis >= TIME_UNITS[each]);
  return unit ? `${plural(Math.floor(millis / TIME_UNITS[unit]), unit)} ago` : 'just now';
}

/** The amount and the name of the largest unit that fits a period exactly. */
export function period(millis) {
  const unit = Object.keys(TIME_UNITS).find(each => millis % TIME_UNITS[each] === 0) ?? 'second';
  return [millis / TIME_UNITS[unit], unit];
}

export function mode(status) {
  const bits = parseInt(status.permission, 8);
  const letters = [...'rwxrwxrwx'].map((letter, i) => bits & (0o400 >> i) ? letter : '-');
  if (bits & 0o1000) {
    letters[8] = bits & 1 ? 't' : 'T';
  }
  return {DIRECTORY: 'd', SYMLINK: 'l', FILE: '-'}[status.type] + letters.join('') + (status.aclBit ? '+' : '');
}
