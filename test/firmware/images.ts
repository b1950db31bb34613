/** Kernels for the tests: linked by the system's binutils, or put together byte by byte. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Returns the linked file, the object file, and the addresses that nm gives. */
export function link(source, flags = '', { script = '', bits = 64 } = {}) {
  const cwd = mkdtempSync(join(tmpdir(), 'knc-vm-firmware-'));
  const run = (line) => {
    const [tool, ...args] = line.trim().split(/\s+/);
    return execFileSync(tool, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  };
  try {
    writeFileSync(join(cwd, 'k.s'), `.globl _start\n${source}\n`);
    writeFileSync(join(cwd, 'k.ld'), script);
    run(`as --${bits} k.s -o k.o`);
    run(`ld -m ${bits === 64 ? 'elf_x86_64' : 'elf_i386'} ${flags} ${script && '-T k.ld'} k.o -o k`);
    const lines = [...run('nm k').matchAll(/^(\w+) . (.*)$/gm)];
    const symbols = Object.fromEntries(lines.map(([, address, name]) => [name, BigInt(`0x${address}`)]));
    return { image: readFileSync(join(cwd, 'k')), object: readFileSync(join(cwd, 'k.o')), symbols };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

export const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const quads = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

/** An ELF64 file with no section headers. */
export function elf64(segments, { entry = segments[0].virtual, machine = 62, type = 2 } = {}) {
  let offset = 64 + 56 * segments.length;
  const contents = [];
  const headers = segments.map(
    ({ type = 1, virtual = 0, physical = virtual, bytes = '', size = bytes.length, align = 4096 }) => {
      const header = Buffer.concat([
        words(type, 7),
        quads(offset, virtual, physical, bytes.length, size, align),
      ]);
      contents.push(Buffer.from(bytes));
      offset += bytes.length;
      return header;
    },
  );
  const identity = words(0x464c457f, 0x010102, 0, 0, type | (machine << 16), 1);
  const sizes = words(0, 64 | (56 << 16), segments.length, 0);
  return Buffer.concat([identity, quads(entry, 64, 0), sizes, ...headers, ...contents]);
}

export const smallKernel = (options = {}) => elf64([{ virtual: 0x200000, bytes: 'code' }], options);

export function note(name, type, body, align = 4) {
  const padded = (bytes) => Buffer.concat([bytes], Math.ceil(bytes.length / align) * align);
  const head = Buffer.concat([words(name.length + 1, body.length, type), Buffer.from(`${name}\0`)]);
  return Buffer.concat([padded(head), padded(Buffer.from(body))]);
}

export const multibootHeader = (flags, ...fields) =>
  words(0x1badb002, flags, -(0x1badb002 + flags), ...fields);

/** Each tag is its type and flags in one word, then its body. */
export function multiboot2Header(...tags) {
  const body = [...tags, [0]].flatMap(([type, ...rest]) => [
    type,
    8 + 4 * rest.length,
    ...rest,
    ...(rest.length % 2 ? [0] : []),
  ]);
  const length = 16 + 4 * body.length;
  return words(0xe85250d6, 0, length, -(0xe85250d6 + length), ...body);
}

export const PAYLOAD = 'the 32-bit kernel, of 32 bytes..';

/** `fields` are 32-bit values by offset. With none, this is all that Barrelfish's image has. */
export function bareBzImage(fields = {}) {
  const setup = Buffer.alloc(1024);
  setup[0x1f1] = 1;
  setup.writeUInt32LE(PAYLOAD.length / 16, 0x1f4);
  setup.write('HdrS', 0x202);
  for (const [offset, value] of Object.entries(fields)) setup.writeUInt32LE(value, Number(offset));
  return Buffer.concat([setup, Buffer.from(PAYLOAD)]);
}

/** With the header of Debian's Linux 6.1. */
export const bzImage = (fields = {}) =>
  bareBzImage({
    0x000: 0x5a4d,
    0x1fe: 0x6aebaa55,
    0x206: 0x020f,
    0x210: 0x80000100,
    0x22c: 0x7fffffff,
    0x230: 0x200000,
    0x234: 0x7f1501,
    0x238: 2047,
    0x258: 0x1000000,
    0x260: 0x3378000,
    ...fields,
  });
