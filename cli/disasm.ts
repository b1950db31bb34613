import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { elfRegions } from '../assembler/elf-regions.js';
import { listRegion, type AddressRange, type CodeRegion } from '../assembler/listing.js';
import type { Bitness } from '../vm/cpu/decode/decoder.js';
import { InputError } from '../vm/errors.js';
import { ElfMachine, isElf, parseElf } from '../vm/firmware/elf.js';

interface Options {
  readonly raw?: boolean;
  readonly base?: bigint;
  readonly mode?: string;
  readonly section?: string;
  readonly symbol?: string;
  readonly start?: bigint;
  readonly stop?: bigint;
}

const ADDRESS_LIMIT = 1n << 64n;
const CHUNK_LENGTH = 0x10000;

function parseAddress(text: string): bigint {
  if (/^(0x[\da-f]+|\d+)$/i.test(text) && BigInt(text) < ADDRESS_LIMIT) return BigInt(text);
  throw new InvalidArgumentError('Give a 64-bit number, such as 0x100000.');
}

function describeCommand(): Command {
  return new Command('knc-vm disasm')
    .description('Disassemble x86 and Knights Corner code, in k1om AT&T syntax')
    .argument('<file>', 'an ELF file or raw bytes; - is standard input')
    .option('--raw', 'take even an ELF file as raw bytes')
    .option('--base <address>', 'where raw bytes lie (default: 0)', parseAddress)
    .addOption(
      new Option('--mode <bits>', "code size (default: the ELF file's, or 64)").choices(['16', '32', '64']),
    )
    .option('--section <name>', 'only this section, executable or not')
    .addOption(new Option('--symbol <name>', 'only this function').conflicts(['start', 'stop']))
    .option('--start <address>', 'begin here', parseAddress)
    .option('--stop <address>', 'end before this address', parseAddress)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
}

async function readInput(path: string): Promise<Uint8Array> {
  const file = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((problem: Error) => {
    throw new InputError(`cannot read ${path}: ${problem.message}`);
  });
  if (file.length === 0) throw new InputError(`${path} is empty`);
  return new Uint8Array(file.buffer, file.byteOffset, file.length);
}

function findCode(file: Uint8Array, options: Options): { regions: CodeRegion[]; bitness: Bitness } {
  if (options.raw || !isElf(file)) {
    if (options.section !== undefined)
      throw new InputError('raw bytes have no sections; leave out --section');
    return { regions: [{ address: options.base ?? 0n, bytes: file, symbols: [] }], bitness: 64 };
  }
  if (options.base !== undefined)
    throw new InputError('an ELF file has its own addresses; leave out --base, or add --raw');
  const elf = parseElf(file);
  if (!Object.values<number>(ElfMachine).includes(elf.machine)) {
    throw new InputError(`the ELF file is for machine ${elf.machine}, which is neither k1om nor x86`);
  }
  const regions = elfRegions(elf, options.section);
  if (regions.length === 0) {
    throw new InputError(
      options.section === undefined
        ? 'the ELF file has no code; choose a section with --section'
        : `there is no section ${options.section}`,
    );
  }
  return { regions, bitness: elf.machine === ElfMachine.i386 ? 32 : 64 };
}

/** A label from assembly has no size, and reaches to the next symbol. */
function symbolRange({ symbols, address, bytes }: CodeRegion, name: string): AddressRange | undefined {
  const limit = address + BigInt(bytes.length);
  const symbol = symbols.find(
    (symbol) => symbol.name === name && symbol.address >= address && symbol.address < limit,
  );
  if (!symbol) return undefined;
  const next = symbols.find((other) => other.address > symbol.address)?.address ?? limit;
  return { start: symbol.address, end: symbol.size > 0 ? symbol.address + BigInt(symbol.size) : next };
}

/** The listing in large pieces. Throws at the end if the options selected nothing. */
function* listing(file: Uint8Array, options: Options): Generator<string> {
  const { regions, bitness } = findCode(file, options);
  const { mode, symbol, start = 0n, stop: end = ADDRESS_LIMIT } = options;
  let chunk: string | undefined;
  for (const region of regions) {
    const range = symbol === undefined ? { start, end } : symbolRange(region, symbol);
    for (const line of range ? listRegion(region, range, Number(mode ?? bitness) as Bitness) : []) {
      if (chunk === undefined && line === '') continue;
      chunk = `${chunk ?? ''}${line}\n`;
      if (chunk.length < CHUNK_LENGTH) continue;
      yield chunk;
      chunk = '';
    }
  }
  if (chunk !== undefined) yield chunk;
  else if (symbol !== undefined) throw new InputError(`the code has no symbol ${symbol}`);
  else if (options.start !== undefined || options.stop !== undefined)
    throw new InputError('no code lies between --start and --stop');
}

/** `knc-vm disasm`. */
export async function runDisassembler(args: string[]): Promise<number> {
  const command = describeCommand();
  try {
    command.parse(args, { from: 'user' });
  } catch (problem) {
    if (!(problem instanceof CommanderError)) throw problem;
    if (problem.exitCode === 0) return 0;
    throw new InputError(problem.message.replace(/^error: /, '').replaceAll('\n', ' '));
  }
  const file = await readInput(command.args[0]);
  try {
    for (const chunk of listing(file, command.opts<Options>())) {
      if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
    }
  } catch (problem) {
    // The reader, such as `head`, has seen enough.
    if ((problem as NodeJS.ErrnoException).code !== 'EPIPE') throw problem;
  }
  return 0;
}
