import { COM1_PORT, RESET_PORT, RESET_VALUE, VGA_CRTC_PORT } from '../../devices/addresses.js';
import { ByteWriter, KIB } from '../bytes.js';
import { HALT_FOR_GOOD } from '../entry-state.js';
import { PC_EBDA, type RamLayout } from '../ram-layout.js';

const DATA_AREA = 0x400;
const Field = {
  com1: 0x00,
  ebdaSegment: 0x0e,
  equipment: 0x10,
  baseMemory: 0x13,
  videoMode: 0x49,
  columns: 0x4a,
  crtcPort: 0x63,
  lastRow: 0x84,
};
/** An FPU, a colour screen and one serial port. */
const EQUIPMENT = 0x0222;
const TEXT_MODE = { number: 3, columns: 80, rows: 25 };
const RESET_VECTOR = 0xf_fff0;
const Opcode = { movAl: 0xb0, movDx: 0xba, outDxAl: 0xee };

/** There is no BIOS, but kernels read what one leaves behind, and some restart by jumping to it. */
export function addBiosData(ram: RamLayout): void {
  const addUnlessTaken = (address: number, data: ByteWriter): void => {
    if (ram.isFree(address, data.length)) ram.load('BIOS data', address, data.length, data.finish());
  };
  const area = new ByteWriter();
  area.at(Field.com1).u16(COM1_PORT);
  area.at(Field.ebdaSegment).u16(PC_EBDA >> 4);
  area.at(Field.equipment).u16(EQUIPMENT);
  area.at(Field.baseMemory).u16(PC_EBDA / KIB);
  area.at(Field.videoMode).u8(TEXT_MODE.number);
  area.at(Field.columns).u16(TEXT_MODE.columns);
  area.at(Field.crtcPort).u16(VGA_CRTC_PORT);
  area.at(Field.lastRow).u8(TEXT_MODE.rows - 1);
  addUnlessTaken(DATA_AREA, area);
  // The extended data area starts with its size in KiB.
  addUnlessTaken(PC_EBDA, new ByteWriter().u8(1));
  const reset = new ByteWriter()
    .u8(Opcode.movAl, RESET_VALUE, Opcode.movDx)
    .u16(RESET_PORT)
    .u8(Opcode.outDxAl);
  addUnlessTaken(RESET_VECTOR, reset.bytes(HALT_FOR_GOOD));
}
