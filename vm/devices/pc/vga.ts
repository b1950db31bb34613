import type { StateOf, Zod } from '../../state.js';
import type { Clock } from '../device.js';
import { Oscillator } from '../oscillator.js';
import type { ByteRegisters } from '../registers.js';
import { byteArray, StatefulDevice, unsigned } from '../stateful.js';

const CRTC_REGISTERS = 25;
const Crtc = { lastColumn: 0x01, lastScanLine: 0x09, cursorStart: 0x0a, cursorEnd: 0x0b } as const;
const CHARACTER_CLOCK = new Oscillator(3_146_875);
/** The timing of 80 x 25 text, in characters across and scan lines down. */
const Frame = {
  width: 100,
  shownWidth: 80,
  height: 449,
  shownHeight: 400,
  retrace: 412,
  retraceEnd: 414,
} as const;
const Status = { blanking: 1, verticalRetrace: 8 } as const;

const schema = (z: Zod) => z.strictObject({ index: unsigned(z, 8), registers: byteArray(z, CRTC_REGISTERS) });

/** The VGA's CRT controller, which holds the cursor. Text memory is plain RAM, and nothing is drawn. */
export class Vga extends StatefulDevice<StateOf<typeof schema>> implements ByteRegisters {
  constructor(private readonly clock: Clock) {
    super('vga', schema, { index: 0, registers: new Uint8Array(CRTC_REGISTERS) });
    const { registers } = this.state;
    registers[Crtc.lastColumn] = Frame.shownWidth - 1;
    registers[Crtc.lastScanLine] = 15;
    registers[Crtc.cursorStart] = 13;
    registers[Crtc.cursorEnd] = 14;
  }

  readByte(offset: number): number {
    const { index, registers } = this.state;
    return offset === 0 ? index : (registers.at(index) ?? 0xff);
  }

  writeByte(offset: number, value: number): void {
    if (offset === 0) this.state.index = value;
    else if (this.state.index < CRTC_REGISTERS) this.state.registers[this.state.index] = value;
  }

  /** Kernels wait for the retrace to come and to go. */
  readonly status: ByteRegisters = {
    readByte: () => {
      const position = CHARACTER_CLOCK.ticksAt(this.clock.now);
      const line = Math.floor(position / Frame.width) % Frame.height;
      const blanking = line >= Frame.shownHeight || position % Frame.width >= Frame.shownWidth;
      const retrace = line >= Frame.retrace && line < Frame.retraceEnd;
      return (blanking ? Status.blanking : 0) | (retrace ? Status.verticalRetrace : 0);
    },
    writeByte: () => undefined,
  };
}
