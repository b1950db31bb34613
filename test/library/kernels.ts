import { link } from '../firmware/images.js';

/** Ends the run with the status in EAX. */
export const EXIT = 'mov $0xfef01000, %edx; mov %eax, (%rdx); hlt';

/** One instruction a character, after the first. */
export const PRINT = (text: string): string =>
  ['mov $0xfef00000, %edx', ...Array.from(Buffer.from(text), (byte) => `movb $${byte}, (%rdx)`)].join('; ');

/** Links code that starts at `_start`. It runs on `pc` unless told otherwise. */
export const kernel = (source: string, flags = '-Ttext=0x200000 -Tdata=0x300000'): Buffer =>
  link(`_start:\n${source}`, flags).image;
