/** The packets that read and write registers and memory. Each function gives the reply or throws a `Refusal`. */
import type { Cpu } from '../../vm/cpu/cpu.js';
import { Fault } from '../../vm/cpu/faults.js';
import { peek, poke } from '../../vm/cpu/peek.js';
import type { Debugger } from '../history/debugger.js';
import {
  formatBytes,
  fromLittleEndian,
  parseAddress,
  parseBytes,
  parseNumber,
  Refusal,
  toLittleEndian,
} from './encoding.js';
import { PACKET_SIZE } from './packets.js';
import { type Register, REGISTERS } from './registers.js';

export const formatRegister = (cpu: Cpu, { read, size }: Register): string =>
  formatBytes(toLittleEndian(BigInt(read(cpu)), size));

function registerAt(number: string): Register {
  const register = REGISTERS[parseNumber(number)];
  if (!register) throw new Refusal();
  return register;
}

export const readRegister = (cpu: Cpu, number: string): string => formatRegister(cpu, registerAt(number));

export const readRegisters = (cpu: Cpu): string =>
  REGISTERS.map((register) => formatRegister(cpu, register)).join('');

/** Writing what is already there leaves history alone. */
function assign(target: Debugger, cpu: Cpu, values: readonly (readonly [Register, bigint])[]): string {
  const changes = values.filter(([register, value]) => BigInt(register.read(cpu)) !== value);
  if (changes.length === 0) return 'OK';
  if (changes.some(([{ write, accepts }, value]) => !write || accepts?.(cpu, value) === false))
    throw new Refusal();
  const before = target.timeline.mark();
  try {
    for (const [register, value] of changes) register.write?.(cpu, value);
  } catch (thrown) {
    if (!(thrown instanceof Fault)) throw thrown;
    target.machine.restore(before.snapshot);
    throw new Refusal();
  }
  target.intervene();
  return 'OK';
}

export function writeRegister(target: Debugger, cpu: Cpu, request: string): string {
  const [number, text] = request.split('=');
  const [register, bytes] = [registerAt(number), parseBytes(text)];
  if (bytes.length !== register.size) throw new Refusal();
  return assign(target, cpu, [[register, fromLittleEndian(bytes)]]);
}

export function writeRegisters(target: Debugger, cpu: Cpu, text: string): string {
  const bytes = parseBytes(text);
  if (bytes.length !== REGISTERS.reduce((sum, { size }) => sum + size, 0)) throw new Refusal();
  let offset = 0;
  const values = REGISTERS.map(
    (register) => [register, fromLittleEndian(bytes.subarray(offset, (offset += register.size)))] as const,
  );
  return assign(target, cpu, values);
}

export function readMemory(cpu: Cpu, request: string): string {
  const [address, length] = request.split(',');
  const bytes = peek(cpu, parseAddress(address), Math.min(parseNumber(length), PACKET_SIZE / 2));
  if (bytes.length === 0) throw new Refusal();
  return formatBytes(bytes);
}

export function writeMemory(target: Debugger, cpu: Cpu, request: string, isBinary: boolean): string {
  const [, start, length, data] = /^(\w+),(\w+):(.*)$/s.exec(request) ?? [];
  const address = parseAddress(start);
  const bytes = isBinary ? Buffer.from(data, 'latin1') : parseBytes(data);
  if (bytes.length !== parseNumber(length)) throw new Refusal();
  if (bytes.equals(peek(cpu, address, bytes.length))) return 'OK';
  if (!poke(cpu, address, bytes)) throw new Refusal();
  target.intervene();
  return 'OK';
}
