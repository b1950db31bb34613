import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { assemble } from '../assembler/assemble.js';
import { parseCommandLine } from '../assembler/command-line.js';
import { runSystemAssembler, type Outcome } from '../assembler/system-assembler.js';
import { InputError } from '../vm/errors.js';

const HELP = `Usage: knc-vm as [option...] [file...]
GNU as, with the Knights Corner instructions in k1om AT&T syntax.

  -march=k1om        turn CMOV into a branch, and refuse what else the card lacks
  --allow-missing    with -march=k1om: refuse nothing
  --rewrite-x87      with -march=k1om: also replace FCOMI and FCMOV
  --print-gcc-dir    print the directory for gcc's -B, which implies -march=k1om
  --mark-k1om FILE   set the machine of a linked ELF file to k1om (181)

Everything else goes to the system's assembler:

`;

/** Options that make GNU as print something and leave without reading its input. */
const QUERIES = /^--?(version|help|target-help|dump-config)$/;

const ELF_MACHINE_OFFSET = 18;

/** This module lies one level deeper once it is compiled. */
function gccDirectory(): string {
  const [inSource, inBuild] = ['../bin/gcc/', '../../bin/gcc/'].map((path) =>
    fileURLToPath(new URL(path, import.meta.url)),
  );
  return existsSync(inSource) ? inSource : inBuild;
}

async function markK1om(paths: string[]): Promise<void> {
  const { ElfMachine, ElfType, parseElf } = await import('../vm/firmware/elf.js');
  if (paths.length === 0) throw new InputError('--mark-k1om needs the name of a linked ELF file');
  for (const path of paths) {
    try {
      const file = readFileSync(path);
      const { bits, machine, type } = parseElf(file);
      if (bits !== 64 || (machine !== ElfMachine.x86_64 && machine !== ElfMachine.k1om)) {
        throw new InputError('it is not built for x86-64');
      }
      if (type === ElfType.relocatable)
        throw new InputError('ld would refuse the marked object; link it first');
      file.writeUInt16LE(ElfMachine.k1om, ELF_MACHINE_OFFSET);
      writeFileSync(path, file.subarray(0, ELF_MACHINE_OFFSET + 2), { flag: 'r+' });
    } catch (problem) {
      throw new InputError(`cannot mark ${path}: ${(problem as Error).message}`);
    }
  }
}

async function readStandardInput(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of process.stdin) chunks.push(chunk as Buffer);
  return Buffer.concat(chunks);
}

function report({ status, stdout, stderr }: Outcome): number {
  if (stdout) process.stdout.write(stdout, 'latin1');
  if (stderr) process.stderr.write(stderr, 'latin1');
  return status;
}

/** `knc-vm as`. Returns the status of the system's assembler. */
export async function runAssembler(args: string[]): Promise<number> {
  if (args.includes('--print-gcc-dir')) {
    process.stdout.write(`${gccDirectory()}\n`);
    return 0;
  }
  if (args.includes('--mark-k1om')) {
    await markK1om(args.filter((argument) => argument !== '--mark-k1om'));
    return 0;
  }
  const command = parseCommandLine(args);
  if (command.options.includes('--help')) process.stdout.write(HELP);
  if (command.options.some((option) => QUERIES.test(option)))
    return report(runSystemAssembler(command.options));
  return report(assemble(command, command.inputs.includes('-') ? await readStandardInput() : undefined));
}
