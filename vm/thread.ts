import { bytesOf, checkBits, checkCount, quoted } from './arguments.js';
import type { Cpu } from './cpu/cpu.js';
import { Fault } from './cpu/faults.js';
import { VECTOR_SIZE } from './cpu/layout.js';
import { peek, poke } from './cpu/peek.js';
import { InputError } from './errors.js';
import { hex } from './hex.js';
import { type RegisterName, VECTOR_COUNT } from './register-names.js';
import { type RegisterAccess, REGISTERS } from './thread-registers.js';

/** A hardware thread. Reading it changes nothing that the guest can see. */
export class Thread {
  readonly #cpu: Cpu;
  readonly #change: (write: () => void) => void;

  /** @internal */
  constructor(cpu: Cpu, change: (write: () => void) => void) {
    this.#cpu = cpu;
    this.#change = change;
  }

  /** Threads are numbered from 0, core by core. */
  get index(): number {
    return this.#cpu.index;
  }

  get activity(): 'running' | 'halted' | 'delayed' | 'awaiting-startup' {
    return this.#cpu.activity;
  }

  register(name: RegisterName): bigint {
    return BigInt(accessTo(name).read(this.#cpu));
  }

  setRegister(name: RegisterName, value: bigint | number): void {
    const { bits, write } = accessTo(name);
    if (!write) throw new InputError(`${name} can only be read`);
    const checked = checkBits(name, value, bits);
    try {
      this.#change(() => write(this.#cpu, checked));
    } catch (problem) {
      throw problem instanceof Fault ? new InputError(problem.cause) : problem;
    }
  }

  /** A copy of zmm`index` as the lanes of a typed array, such as `Float32Array`. */
  vector<Lanes extends ArrayBufferView>(index: number, type: new (buffer: ArrayBuffer) => Lanes): Lanes {
    if (typeof type !== 'function')
      throw new InputError(`the type of the lanes must be a class such as Float32Array, not ${quoted(type)}`);
    return new type(this.#vectorBytes(index).slice().buffer);
  }

  /** Writes lanes of zmm`index` from `firstLane` on, and leaves the others alone. */
  setVector(index: number, lanes: ArrayBufferView & { readonly BYTES_PER_ELEMENT: number }, firstLane = 0) {
    const [vector, bytes] = [this.#vectorBytes(index), bytesOf('the lanes', lanes)];
    const start = checkCount('the first lane', firstLane) * (lanes.BYTES_PER_ELEMENT ?? 1);
    if (start + bytes.length > VECTOR_SIZE)
      throw new InputError(`those lanes end at byte ${start + bytes.length}; zmm${index} has ${VECTOR_SIZE}`);
    this.#change(() => vector.set(bytes, start));
  }

  /** A copy of memory at a virtual address, through this thread's page tables and whatever their rights. */
  read(address: bigint | number, length: number): Buffer {
    const start = checkBits('the address', address, 64);
    const bytes = peek(this.#cpu, start, checkCount('the length', length, this.#cpu.platform.ram.size));
    if (bytes.length < length) throw this.#unmapped(start + BigInt(bytes.length));
    return Buffer.from(bytes.buffer, bytes.byteOffset, length);
  }

  /** Writes all the bytes or none, to read-only pages and code too. */
  write(address: bigint | number, data: ArrayBufferView): void {
    const [start, bytes] = [checkBits('the address', address, 64), bytesOf('the data', data)];
    this.#change(() => {
      if (!poke(this.#cpu, start, bytes))
        throw this.#unmapped(start + BigInt(peek(this.#cpu, start, bytes.length).length));
    });
  }

  #vectorBytes(index: number): Uint8Array {
    const start = checkCount("a vector register's number", index, VECTOR_COUNT - 1) * VECTOR_SIZE;
    return this.#cpu.vectors.subarray(start, start + VECTOR_SIZE);
  }

  #unmapped(address: bigint): InputError {
    return new InputError(`thread ${this.index} has no RAM mapped at ${hex(address)}`);
  }
}

function accessTo(name: RegisterName): RegisterAccess {
  if (!Object.hasOwn(REGISTERS, name)) throw new InputError(`there is no scalar register ${quoted(name)}`);
  return REGISTERS[name];
}
