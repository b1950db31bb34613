/** The commands and their help. */
import { Command, CommanderError } from 'commander';

import packageJson from '../package.json' with { type: 'json' };
import { InputError } from '../vm/errors.js';
import { DEFAULTS } from '../vm/options.js';
import { Status } from '../vm/stop.js';
import {
  addMachineOptions,
  addRunOptions,
  compareOption,
  machineArguments,
  runArguments,
  toNumber,
} from './options.js';
import { resume, runImage } from './run.js';

const STATUSES = `
On a terminal, Ctrl-C goes to the guest and Ctrl-A x quits (status 130).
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

const RESUME_EXAMPLES = `
Examples:
  knc-vm resume booted.snap
  knc-vm resume booted.snap --input test.txt --until PASSED --timeout 60`;

function addSnapshotCommands(parent: Command, finish: (status: number) => void): void {
  const load = () => import('./snapshot.js');
  parent
    .command('info')
    .description('describe a snapshot and its threads')
    .argument('<file>')
    .action(async (file: string) => finish(await (await load()).showInfo(file)));
  parent
    .command('diff')
    .description('name what differs from a to b; the status is 1 if anything does')
    .argument('<a>')
    .argument('<b>')
    .addOption(compareOption())
    .option('--limit <lines>', `the most lines for each part (default: ${DEFAULTS.diffLimit})`, toNumber)
    .action(async (a: string, b: string, given: object) =>
      finish(await (await load()).showDiff(a, b, given)),
    );
  parent
    .command('fxsave')
    .description("write a thread's 512-byte FXSAVE64 image")
    .argument('<file>')
    .option('--cpu <n>', 'the thread, numbered from 0 core by core (default: the boot thread)', toNumber)
    .requiredOption('--output <file>', 'where to write the image')
    .action(async (file: string, given: { output: string }) =>
      finish((await load()).exportFxsave(file, given)),
    );
}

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

  const resumeCommand = addRunOptions(program.command('resume'))
    .description('go on from a snapshot')
    .argument('<snapshot>', 'a file written by --save')
    .addHelpText('after', `${STATUSES}\n${RESUME_EXAMPLES}`)
    .action(async (snapshot: string, given: object) => {
      status = await resume(snapshot, runArguments(given));
    });
  for (const option of addMachineOptions(new Command()).options) {
    resumeCommand.addOption(
      option.hideHelp().argParser(() => {
        throw new InputError(`${option.long} cannot be given to resume: a snapshot keeps its machine`);
      }),
    );
  }

  addSnapshotCommands(
    program.command('snapshot').description('inspect and compare snapshots'),
    (result) => (status = result),
  );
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
