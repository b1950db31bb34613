import type { Schema, Zod } from '../state.js';
import type { Device } from './device.js';

/** A device that keeps all that it knows in one plain object. */
export abstract class StatefulDevice<State> implements Device<State> {
  constructor(
    readonly name: string,
    readonly schema: Schema<State>,
    protected state: State,
  ) {}

  save(): State {
    return copyOf(this.state);
  }

  restore(state: State): void {
    this.state = copyOf(state);
  }
}

/** Several times quicker than structuredClone, which counts when hundreds of APICs are restored. */
function copyOf<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf) as T;
  if (value instanceof Uint8Array) return new Uint8Array(value) as T;
  const copy = { ...value };
  for (const key in copy) copy[key] = copyOf(copy[key]);
  return copy;
}

export const upTo = (z: Zod, most: number) => z.int().min(0).max(most);

export const unsigned = (z: Zod, bits: number) => upTo(z, 2 ** bits - 1);

/** A moment, in cycles or in a device's own ticks since power-on. */
export const moment = (z: Zod) => z.int().min(0);

export const byteArray = (z: Zod, length: number) =>
  z.custom<Uint8Array>((bytes) => bytes instanceof Uint8Array && bytes.length === length, {
    error: `expected ${length} bytes`,
  });
