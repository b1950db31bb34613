import { describe, expect, test } from 'vitest';
import { hex } from '../../vm/hex.js';
import type { Outcome } from '../support/host/case.js';
import { readAnswers } from '../support/host/recording.js';
import { enterBitness, replay } from '../support/host/replay.js';
import { ENGINES, Rig } from '../support/rig.js';
import { FORMS } from './forms.js';
import type { Trial } from './program.js';
import { recordingOf, SUITES } from './suites.js';

const toHex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

function differences(trial: Trial, actual: Outcome, expected: Outcome): string[] {
  const found: string[] = [];
  const compare = (
    what: string,
    got?: number | bigint,
    wanted?: number | bigint,
    before?: number | bigint,
  ) => {
    const show = (value?: number | bigint) => (value === undefined ? 'none' : hex(value));
    if (got !== wanted) found.push(`${what} ${show(got)}, not ${show(wanted)} (was ${show(before)})`);
  };
  const defined = ~trial.undefinedFlags;
  compare('exception', actual.vector, expected.vector);
  compare('stop', actual.stop, expected.stop);
  compare('flags', actual.flags & defined, expected.flags & defined, trial.flags);
  for (let i = 0; i < 16; i++) {
    const [got, wanted] = [actual.registers[i], expected.registers[i]];
    if (got !== wanted) compare(`r${i}`, got, wanted, trial.registers[i]);
  }
  if (Buffer.compare(actual.memory, expected.memory)) {
    const at = actual.memory.findIndex((byte, i) => byte !== expected.memory[i]);
    compare(`byte ${at}`, actual.memory[at], expected.memory[at], trial.memory[at]);
  }
  return found;
}

const suites = SUITES.map((suite) => ({ suite, name: suite.name, programs: suite.programs() }));

describe.each(suites)('the recorded answers for $name', ({ suite, programs }) => {
  test.each(ENGINES)('are those of the %s', (engine) => {
    const answers = readAnswers(
      recordingOf(suite),
      programs.flatMap(({ trials }) => trials),
    );
    const rig = new Rig({ engine });
    enterBitness(rig.cpu, suite.bitness);
    const failures = new Map<string, string>();
    const neverCompiled = new Set(programs.map(({ name }) => name));
    let next = 0;
    for (const { name, trials } of programs) {
      for (const trial of trials) {
        const interpreted = rig.interpreted;
        const found = differences(trial, replay(rig, trial), answers[next++]);
        if (rig.interpreted === interpreted) neverCompiled.delete(name);
        if (found.length) failures.set(name, `${name} ${toHex(trial.code)}: ${found.join('; ')}`);
      }
    }
    expect([...failures.values()]).toEqual([]);
    if (engine === 'jit') expect([...neverCompiled]).toEqual([]);
  });
});

test("every integer form in iced-x86's table has cases", () => {
  const tried = new Set(
    suites.flatMap(({ programs }) => programs.filter(({ trials }) => trials.length).map(({ name }) => name)),
  );
  expect(FORMS.length).toBeGreaterThan(700);
  expect(FORMS.map(({ name }) => name).filter((name) => !tried.has(name))).toEqual([]);
});
