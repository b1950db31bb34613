/** The commands and their help. */
import { Command, CommanderError } from 'commander';
import { createRequire } from 'node:module';

import { InputError } from '../vm/errors.js';
import { Status } from '../vm/stop.js';
import { addMachineOptions, addRunOptions, machineArguments, runArguments } from './options.js';
import { runImage } from './run.js';

const packageJson = createRequire(import.meta.url)('knc-vm/package.json') as Record<
  'version' | 'description',
  string
>;

const STATUSES = `
Standard output carries the guest's console and nothing else. The exit status is:
  the guest's  it wrote the exit register; 0 for power-off or a stop that was asked for
  1            also: --expect found a difference
  123          no verdict: all threads halted, a reset, or status 0 before --until matched
  124          --timeout
  125          a bad option, image or snapshot
  126          the guest crashed with a triple fault
  128 + n      signal n`;

const RUN_EXAMPLES = `
Examples:
  knc-vm run images/hello.elf --cores 4
  knc-vm run bzImage --initrd initrd.cpio --append console=ttyS0 --until '# ' --save booted.snap
  knc-vm run kernel.elf --expect golden.snap --compare console,status`;

/** Runs a command line, and gives its status. Throws `InputError`. */
export async function runProgram(args: string[]): Promise<number> {
  // These two have options of their own, which commander must not touch.
  if (args[0] === 'as') return (await import('./as.js')).runAssembler(args.slice(1));
  if (args[0] === 'disasm') return (await import('./disasm.js')).runDisassembler(args.slice(1));

  let status: number = Status.OK;
  const program = new Command('knc-vm')
    .description(packageJson.description)
    .version(packageJson.version)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });

  addRunOptions(addMachineOptions(program.command('run')))
    .description('boot a kernel')
    .argument('<image>', 'an ELF64, bzImage, Multiboot or PVH kernel')
    .addHelpText('after', `${STATUSES}\n${RUN_EXAMPLES}`)
    .action(async (image: string, given: object) => {
      status = await runImage(image, machineArguments(given), runArguments(given));
    });

  program.command('as').description('GNU as, with the Knights Corner instructions');
  program.command('disasm').description('disassemble x86 and Knights Corner code');

  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (problem) {
    if (!(problem instanceof CommanderError)) throw problem;
    if (problem.exitCode === 0) return Status.OK;
    if (problem.code === 'commander.help') return Status.FAILED;
    throw new InputError(`${problem.message.replace(/^error: /, '').replaceAll('\n', ' ')}; see --help`);
  }
  return status;
}
