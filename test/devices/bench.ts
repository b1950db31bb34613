import type { MachineConfig } from '../../vm/config.js';
import { createBoard } from '../../vm/devices/boards.js';
import { silentLog } from '../../vm/log.js';

export const SECOND = 1_100_000_000;
export const APIC = 0xfee0_0000;

/** A board with no processor: the test makes the accesses and moves the clock. */
export class Bench {
  readonly clock = { now: 0 };
  readonly memory = Buffer.alloc(2 * 2 ** 20);
  readonly input: number[] = [];
  output = '';
  readonly ends = [];
  readonly logged = [];
  /** NMI, INIT and start-up signals, as `thread:signal`. */
  readonly signals: string[] = [];
  /** The threads that were told to look at their APIC again. */
  readonly notified = new Set<number>();
  readonly board;

  constructor(machine: 'pc' | 'knc', options: Partial<MachineConfig> = {}) {
    const config = {
      machine,
      cores: 1,
      threads: 4,
      memory: this.memory.length,
      quantum: 1000,
      qemuExit: false,
      ...options,
    };
    const { memory, input } = this;
    this.board = createBoard({
      config,
      clock: this.clock,
      ram: {
        size: memory.length,
        read: (address, length) => Buffer.concat([memory.subarray(address, address + length)], length),
        write(address, bytes) {
          if (address < memory.length) memory.set(bytes.subarray(0, memory.length - address), address);
        },
      },
      threads: Array.from({ length: config.cores * config.threads }, (_, thread) => ({
        interruptsChanged: () => this.notified.add(thread),
        nmi: () => this.signals.push(`${thread}:nmi`),
        init: () => this.signals.push(`${thread}:init`),
        startup: (vector) => this.signals.push(`${thread}:startup ${vector}`),
      })),
      console: {
        write: (byte) => (this.output += String.fromCharCode(byte)),
        get available() {
          return input.length;
        },
        read() {
          if (input.length === 0) throw new Error('a device read input that was not there');
          return input.shift();
        },
      },
      log: { ...silentLog, info: (fields, message) => this.logged.push({ ...fields, message }) },
      end: (how) => this.ends.push(how),
    });
  }

  read(address: number, size = 4, thread = 0): number {
    const { base, registers } = find(this.board.memoryMap, address);
    return registers.read(address - base, size, thread);
  }

  write(address: number, value: number, size = 4, thread = 0): void {
    const { base, registers } = find(this.board.memoryMap, address);
    registers.write(address - base, size, value >>> 0, thread);
  }

  in(port: number, size = 1): number {
    const { base, registers } = find(this.board.portMap, port);
    return registers.read(port - base, size, 0);
  }

  outWide(port: number, size: number, value: number): void {
    const { base, registers } = find(this.board.portMap, port);
    registers.write(port - base, size, value, 0);
  }

  out(port: number, ...bytes: number[]): void {
    for (const byte of bytes) this.outWide(port, 1, byte);
  }

  readApic(register: number, thread = 0): number {
    return this.read(APIC + register, 4, thread);
  }

  writeApic(register: number, value: number, thread = 0): void {
    this.write(APIC + register, value, 4, thread);
  }

  enableApics(): this {
    this.board.apics.forEach((_, thread) => this.writeApic(0xf0, 0x1ff, thread));
    return this;
  }

  /** Takes an interrupt, as a thread with interrupts enabled would. */
  accept(thread = 0): number | undefined {
    const apic = this.board.apics[thread];
    return apic.hasInterrupt() ? apic.acknowledge() : undefined;
  }

  eoi(thread = 0): void {
    this.writeApic(0xb0, 0, thread);
  }

  /** The threads that have an interrupt waiting, which each of them then handles. */
  interruptedThreads(): number[] {
    const threads = this.board.apics
      .map((_, thread) => thread)
      .filter((thread) => this.accept(thread) !== undefined);
    for (const thread of threads) this.eoi(thread);
    return threads;
  }

  type(text: string): void {
    this.input.push(...Buffer.from(text, 'latin1'));
    this.board.inputArrived();
  }

  /** When a machine whose threads are all halted would next have something to do. */
  get wakeUp(): number {
    const devices = this.board.timed.filter((timed) => timed.worthWaitingFor?.() ?? true);
    return Math.min(
      ...devices.map((timed) => timed.deadline()),
      ...this.board.apics.map((apic) => apic.timerDeadline),
    );
  }

  /** Jumps ahead and expires what is due, once. */
  jumpTo(cycle: number): void {
    const now = (this.clock.now = Math.max(cycle, this.clock.now));
    for (const timed of this.board.timed) {
      if (timed.deadline() <= now) timed.expire();
      if (!(timed.deadline() > now)) throw new Error('a deadline did not move');
    }
    for (const apic of this.board.apics) {
      if (apic.timerDeadline <= now) apic.expireTimer(now);
      if (!(apic.timerDeadline > now)) throw new Error('a timer deadline did not move');
    }
  }

  wait(cycles: number): void {
    this.jumpTo(this.clock.now + cycles);
  }

  /** Halts thread 0 until it takes an interrupt, or for good. */
  halt(): number | undefined {
    while (!this.board.apics[0].hasInterrupt() && this.wakeUp < Infinity) this.jumpTo(this.wakeUp);
    return this.accept();
  }

  save() {
    return Object.fromEntries(this.board.devices.map((device) => [device.name, device.save()]));
  }

  restore(states): void {
    for (const device of this.board.devices) device.restore(states[device.name]);
  }
}

function find(map, address: number) {
  const mapping = map.find(({ base, length }) => address >= base && address < base + length);
  if (!mapping) throw new Error(`nothing at ${address.toString(16)}`);
  return mapping;
}

/** A PC whose PICs are set up as usual, at vectors 0x20 and 0x28, with every line unmasked but the PIT's. */
export function pcWithPic(icw4 = 1): Bench {
  const pc = new Bench('pc');
  pc.out(0x20, 0x11);
  pc.out(0x21, 0x20, 4, icw4, 0x01);
  pc.out(0xa0, 0x11);
  pc.out(0xa1, 0x28, 2, icw4, 0x00);
  return pc;
}

export function writeIoApic(pc: Bench, register: number, value: number): void {
  pc.write(0xfec0_0000, register);
  pc.write(0xfec0_0010, value);
}

export function readIoApic(pc: Bench, register: number): number {
  pc.write(0xfec0_0000, register);
  return pc.read(0xfec0_0010);
}

export const setIrq = (pc: Bench, irq: number, level: number): void => pc.out(0x2000 + irq, level);

export const pulseIrq = (pc: Bench, irq: number): void => pc.out(0x2000 + irq, 1, 0);
