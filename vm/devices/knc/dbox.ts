import type { Log } from '../../log.js';
import type { StateOf, Zod } from '../../state.js';
import type { WordRegisters } from '../registers.js';
import { StatefulDevice } from '../stateful.js';
import { load, registerFileSchema, sorted, store } from './register-file.js';

const POST_CODE = 0x242c;
/** "FF": the bootstrap has handed over to the image. */
const HANDED_OVER = 0x4646;

const schema = (z: Zod) => z.strictObject({ registers: registerFileSchema(z) });
type State = StateOf<typeof schema>;

/** Plain storage, of which the host watches the POST code. */
export class Dbox extends StatefulDevice<State> implements WordRegisters {
  constructor(private readonly log: Log) {
    super('dbox', schema, { registers: {} });
    store(this.state.registers, POST_CODE, HANDED_OVER);
  }

  override save(): State {
    return { registers: sorted(this.state.registers) };
  }

  readWord(offset: number): number {
    return load(this.state.registers, offset);
  }

  writeWord(offset: number, value: number): void {
    store(this.state.registers, offset, value);
    if (offset === POST_CODE)
      this.log.info({ code: String.fromCharCode(value & 0xff, (value >>> 8) & 0xff) }, 'POST code');
  }
}
