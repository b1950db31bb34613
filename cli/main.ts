import { InputError } from '../vm/errors.js';
import { Status } from '../vm/stop.js';
import { say } from './messages.js';
import { runProgram } from './program.js';

function fail(problem: unknown): number {
  if (problem instanceof InputError) say(problem.message);
  else console.error('knc-vm: internal error; please report it with the command that led to it\n', problem);
  return Status.FAILED;
}

/** Runs a command line, and gives its status. */
export const main = (args: string[]): Promise<number> => runProgram(args).catch(fail);
