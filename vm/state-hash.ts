import { createSha256 } from './sha256.js';
import type { Snapshot } from './snapshot.js';

type Pages = Iterable<[frame: number, bytes: Uint8Array]>;

/** A SHA-256 of all that the guest can see: threads, devices, time, RAM and waiting input. */
export function hashMachine(
  { config, state, console: { input } }: Pick<Snapshot, 'config' | 'state' | 'console'>,
  pages: Pages,
): string {
  return hashState({ config, ...state, input: Buffer.concat(input) }, pages);
}

/** A hash of plain data and of RAM. It depends neither on the order of fields nor on the host. */
function hashState(state: unknown, pages: Pages): string {
  const hash = createSha256();
  let text = '';
  const addBytes = (bytes: Uint8Array): void => {
    hash.update(`${text}<${bytes.length}>`).update(bytes);
    text = '';
  };
  const add = (value: unknown): void => {
    if (value instanceof Uint8Array) return addBytes(value);
    if (typeof value === 'string') text += JSON.stringify(value);
    else if (typeof value !== 'object' || value === null) text += String(value);
    else if (Array.isArray(value)) {
      text += '[';
      for (const item of value) add(item);
      text += ']';
    } else {
      text += '{';
      for (const key of Object.keys(value).sort()) {
        text += `${key}:`;
        add(Reflect.get(value, key));
      }
      text += '}';
    }
    text += ',';
  };
  add(state);
  for (const [frame, bytes] of pages) {
    add(frame);
    addBytes(bytes);
  }
  return hash.update(text).digest('hex');
}
