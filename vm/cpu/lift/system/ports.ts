/** IN, OUT, INS and OUTS. */
import { hex } from '../../../hex.js';
import { Access } from '../../../memory/access.js';
import type { Operand } from '../../decode/instruction.js';
import { Fault, Vector } from '../../faults.js';
import type { ScalarHelper } from '../../ir/builder.js';
import type { Value } from '../../ir/value.js';
import { allowsPorts } from '../../system/tss.js';
import { asMemory, type Lifter, type Lifts } from '../lifter.js';
import { stringInstruction } from '../strings.js';
import { lacksIoPrivilege } from './guards.js';

const requirePermission: ScalarHelper = (cpu, port, size) => {
  if (!allowsPorts(cpu, Number(port), Number(size)))
    throw new Fault(Vector.GP, `neither IOPL nor the TSS's I/O map allows port ${hex(port)}`);
};

const read: ScalarHelper = (cpu, port, size) => {
  const value = cpu.platform.ports.read(Number(port), Number(size), cpu.index);
  cpu.debug.portAccessed(Number(port), Number(size));
  cpu.deviceAccessed();
  return BigInt(value);
};

const write: ScalarHelper = (cpu, port, size, value) => {
  cpu.platform.ports.write(Number(port), Number(size), Number(value), cpu.index);
  cpu.debug.portAccessed(Number(port), Number(size));
  cpu.deviceAccessed();
};

function permittedPort(b: Lifter, operand: Operand, size: number): Value {
  const port = b.value(operand);
  const isVirtual8086 = b.mode.real && b.mode.privilege === 3;
  b.callIf(isVirtual8086 ? 1 : lacksIoPrivilege(b), requirePermission, port, size);
  return port;
}

/** The port is read last, so that a fault loses no data. */
function input(b: Lifter, destination: Operand, source: Operand): undefined {
  const { size } = destination;
  const port = permittedPort(b, source, size);
  const host = destination.kind === 'memory' ? b.locate(asMemory(destination), Access.WRITE) : undefined;
  b.synchronize();
  const value = b.call(read, port, size);
  if (host) b.store(size, host, value);
  else b.assign(destination, value);
}

function output(b: Lifter, destination: Operand, source: Operand): undefined {
  const port = permittedPort(b, destination, source.size);
  b.synchronize();
  b.callIf(1, write, port, source.size, b.value(source));
}

const ins = stringInstruction(input);
const outs = stringInstruction(output);

export const portLifts: Lifts = {
  in: input,
  out: output,
  insb: ins,
  insw: ins,
  insd: ins,
  outsb: outs,
  outsw: outs,
  outsd: outs,
};
