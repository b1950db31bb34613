import { RTC_CENTURY_INDEX } from '../addresses.js';
import { fromBcd, toBcd } from './bcd.js';

/** The time, date and alarm in the RTC's registers, in whichever format its register B names. */

export const Cmos = {
  seconds: 0,
  secondsAlarm: 1,
  minutes: 2,
  minutesAlarm: 3,
  hours: 4,
  hoursAlarm: 5,
  weekday: 6,
  day: 7,
  month: 8,
  year: 9,
  a: 10,
  b: 11,
  c: 12,
  d: 13,
} as const;

export const HOURS_24 = 2;
const BINARY = 4;
const AFTERNOON = 0x80;
const ANY = 0xc0;
const MINUTE = 60;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

const decode = (cmos: Uint8Array, byte: number): number => (cmos[Cmos.b] & BINARY ? byte : fromBcd(byte));
const encode = (cmos: Uint8Array, value: number): number => (cmos[Cmos.b] & BINARY ? value : toBcd(value));

function decodeHours(cmos: Uint8Array, byte: number): number {
  if (cmos[Cmos.b] & HOURS_24) return decode(cmos, byte);
  return (decode(cmos, byte & ~AFTERNOON) % 12) + (byte & AFTERNOON ? 12 : 0);
}

function encodeHours(cmos: Uint8Array, hours: number): number {
  if (cmos[Cmos.b] & HOURS_24) return encode(cmos, hours);
  return encode(cmos, hours % 12 || 12) | (hours >= 12 ? AFTERNOON : 0);
}

const secondOfDay = (cmos: Uint8Array): number =>
  decodeHours(cmos, cmos[Cmos.hours]) * HOUR +
  decode(cmos, cmos[Cmos.minutes]) * MINUTE +
  decode(cmos, cmos[Cmos.seconds]);

export function setDate(cmos: Uint8Array, date: Date): void {
  cmos[Cmos.seconds] = encode(cmos, date.getUTCSeconds());
  cmos[Cmos.minutes] = encode(cmos, date.getUTCMinutes());
  cmos[Cmos.hours] = encodeHours(cmos, date.getUTCHours());
  cmos[Cmos.day] = encode(cmos, date.getUTCDate());
  cmos[Cmos.month] = encode(cmos, date.getUTCMonth() + 1);
  cmos[Cmos.year] = encode(cmos, date.getUTCFullYear() % 100);
  cmos[RTC_CENTURY_INDEX] = encode(cmos, Math.floor(date.getUTCFullYear() / 100));
}

/** Fields that are out of range carry into the next. */
function dateAfter(cmos: Uint8Array, seconds: number): Date {
  const field = (index: number): number => decode(cmos, cmos[index]);
  const date = new Date(0);
  date.setUTCFullYear(
    field(RTC_CENTURY_INDEX) * 100 + field(Cmos.year),
    field(Cmos.month) - 1,
    field(Cmos.day),
  );
  date.setUTCSeconds(secondOfDay(cmos) + seconds);
  return date;
}

/** The chip leaves a change of format to its driver. Kernels written for QEMU expect the time to follow. */
export function setRegisterB(cmos: Uint8Array, value: number): void {
  const date = (cmos[Cmos.b] ^ value) & (BINARY | HOURS_24) ? dateAfter(cmos, 0) : undefined;
  cmos[Cmos.b] = value;
  if (date) setDate(cmos, date);
}

export function addSeconds(cmos: Uint8Array, seconds: number): void {
  const days = Math.floor((secondOfDay(cmos) + seconds) / DAY);
  setDate(cmos, dateAfter(cmos, seconds));
  // The weekday is a counter of its own.
  if (days > 0) cmos[Cmos.weekday] = ((cmos[Cmos.weekday] + days - 1) % 7) + 1;
}

/** How many updates it takes for the time to match the alarm, or Infinity if it never will. */
export function secondsUntilAlarm(cmos: Uint8Array): number {
  const fields = [
    { byte: cmos[Cmos.hoursAlarm], read: decodeHours, unit: HOUR, count: 24 },
    { byte: cmos[Cmos.minutesAlarm], read: decode, unit: MINUTE, count: 60 },
    { byte: cmos[Cmos.secondsAlarm], read: decode, unit: 1, count: 60 },
  ]
    .filter(({ byte }) => (byte & ANY) !== ANY)
    .map(({ byte, read, unit, count }) => ({ wanted: read(cmos, byte), unit, count }));
  if (fields.some(({ wanted, count }) => wanted >= count)) return Infinity;

  const now = secondOfDay(cmos);
  for (let time = now + 1; ;) {
    const wrong = fields.find(({ wanted, unit, count }) => Math.floor(time / unit) % count !== wanted);
    if (!wrong) return time - now;
    time += wrong.unit - (time % wrong.unit);
  }
}
