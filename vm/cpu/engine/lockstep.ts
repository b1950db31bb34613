/**
 * Interprets one instruction of each thread in turn, without leaving WebAssembly. It stops before any instruction
 * that needs the host, which has changed nothing by then.
 */
import type { Arena } from '../../memory/arena.js';
import { COUNTERS, TURNS } from '../arena-layout.js';
import type { Cpu } from '../cpu.js';
import { compileModule } from '../ir/host.js';
import type { Value } from '../ir/value.js';
import { moduleBytes, Opcode } from '../ir/wasm.js';
import { LAST_RECORD } from '../layout.js';
import { BytecodeRunner } from './bytecode-runner.js';
import { INTERPRETED_COUNTER } from './interpreter.js';

/** Counts down the instructions to run. The threads' blocks follow, in the order of their turns, and then 0. */
const LEFT = TURNS;
const FIRST_TURN = TURNS + 4;

class LockstepCode extends BytecodeRunner {
  constructor() {
    super({ params: ['i32'], results: [] });
    const turn = this.local('i32');
    this.nextInstruction = this.code.open('loop');
    this.leaveIf(this.isZero(this.peek(4, LEFT)));
    this.assign(turn, this.select(this.peek(4, turn, FIRST_TURN), turn, 0));
    this.assign(this.thread, this.peek(4, turn, FIRST_TURN));
    this.assign(turn, this.add(turn, 4));
    this.assign(this.record, this.slot(LAST_RECORD));
    this.findRecord();
    this.poke(8, this.thread, LAST_RECORD, this.record);
    this.runRecord();
    this.code.close();
  }

  protected callHost(): void {
    this.code.byte(Opcode.return);
  }

  protected charge(count: () => Value): void {
    this.poke(4, LEFT, 0, this.sub(this.peek(4, LEFT), count()));
  }
}

export class Lockstep {
  private readonly start: () => void;

  constructor(private readonly arena: Arena) {
    const module = compileModule(
      moduleBytes({ usesMemory: true, functions: { run: new LockstepCode().code } }),
    );
    const { exports } = new WebAssembly.Instance(module, { host: { memory: arena.memory } });
    this.start = exports.run as () => void;
  }

  /** Goes round `turns` for up to `limit` instructions, and says how many it ran. Each thread's budget must be 1. */
  run(turns: readonly Cpu[], limit: number): number {
    const { words, quads } = this.arena;
    turns.forEach((cpu, i) => {
      words[FIRST_TURN / 4 + i] = cpu.block;
      cpu.setSlot(LAST_RECORD, 0);
    });
    words[FIRST_TURN / 4 + turns.length] = 0;
    words[LEFT / 4] = limit;
    this.start();
    const count = limit - words[LEFT / 4];
    quads[COUNTERS / 8 + INTERPRETED_COUNTER] += BigInt(count);
    return count;
  }
}
