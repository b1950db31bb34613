import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { cli } from '../support/cli.js';
import { fileWith, kernel } from '../terminal/guests.js';

it('six million DELAYs of 1000 cycles pass in virtual time, alike on both engines', async () => {
  const guest = kernel(`mov $6000000, %ecx; mov $1000, %eax
    1: .byte 0xc5, 0xfa, 0xae, 0xf0; dec %ecx; jnz 1b
    mov $0xfef01000, %eax; movl $0, (%rax)`);
  const runs = ['jit', 'interpreter'].map(async (engine) => {
    const stats = fileWith('');
    await cli('run', guest, '--machine', 'knc', '--cores', 4, '--engine', engine, '--stats', stats);
    const { stop, instructions, cycles, stateHash } = JSON.parse(readFileSync(stats, 'utf8'));
    return { stop, instructions, cycles, stateHash };
  });
  const [compiled, interpreted] = await Promise.all(runs);
  expect(compiled).toEqual(interpreted);
  expect(compiled).toMatchObject({ stop: 'exit', instructions: 18_000_004 });
  // Each turn is the DELAY and two instructions of a lone thread.
  expect(compiled.cycles / 6e6).toBeCloseTo(1004, 0);
});
