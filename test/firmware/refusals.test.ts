import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { InputError } from '../../vm/errors.js';
import { Random } from '../support/random.js';
import { Guest, MIB } from './guest.js';
import {
  bareBzImage,
  bzImage,
  elf64,
  link,
  multiboot2Header,
  multibootHeader,
  note,
  smallKernel,
  words,
} from './images.js';

const HIGH = 0xffffffff80000000n;
const CAUSE_AND_CURE = /^[^\n]+; [^\n]+$/;

const linked = link(
  '_start: nop\n.data\n.balign 8\n.quad _start, _start',
  '-pie --no-dynamic-linker -z pack-relative-relocs -N',
);
const elf32 = (header) => link(`_start: .byte ${header.join()}`, '-N -Ttext=0x100000', { bits: 32 }).image;
const holding = (bytes) => elf64([{ virtual: MIB, bytes }]);
const withSegment = (segment) => elf64([{ virtual: MIB, size: 16 }, segment]);
const signed = (offset, signature) => Buffer.concat([Buffer.alloc(offset), Buffer.from(signature, 'latin1')]);

function refusal(image, options) {
  try {
    new Guest(image, options);
  } catch (error) {
    if (error instanceof InputError) return error.message;
    throw error;
  }
  return 'accepted';
}

describe('a refusal names the cause and the cure', () => {
  it.each([
    ['an empty file', Buffer.alloc(0), /is empty/],
    ['text', Buffer.from('hello'), /no known format/],
    ['a cut header', smallKernel().subarray(0, 40), /truncated.*ELF header/],
    ['a cut segment', smallKernel().subarray(0, -1), /truncated.*segment 0/],
    ['a cut section table', linked.image.subarray(0, -1), /truncated.*section table/],
    ['a cut bzImage', bzImage().subarray(0, -16), /truncated.*bzImage/],
    ['a cut gzip', gzipSync(smallKernel()).subarray(0, -9), /gzipped image is truncated/],
    ['a gzip bomb', Buffer.concat(Array(257).fill(gzipSync(Buffer.alloc(MIB)))), /limit of 256 MiB/],
    ['another architecture', smallKernel({ machine: 183 }), /AArch64/],
    ['a big-endian file', smallKernel().fill(2, 5, 6), /big-endian/],
    ['an object file', linked.object, /object file; link it/],
    ['a core dump', smallKernel({ type: 4 }), /core dump/],
    ['a dynamic Linux program', withSegment({ type: 2, bytes: words(1, 0, 1, 0) }), /Linux user program/],
    [
      'a static Linux program',
      withSegment({ type: 4, bytes: note('GNU', 1, words(0, 3, 2, 0)) }),
      /Linux user program/,
    ],
    ['a PE file', signed(0, 'MZ'), /PE file/],
    ['an ISO file', signed(0x8001, 'CD001'), /ISO/],
    ['a boot sector', signed(510, '\x55\xaa'), /boot sector/],
    ['an xz file', signed(0, '\xfd7zXZ'), /xz; unpack/],
    ['a plain ELF32', elf32([0x90]), /32-bit ELF file with no Multiboot/],
    ['an ELF32 on the card', elf32(multibootHeader(0)), /use --machine pc/, { machine: 'knc' }],
    ["a card's bzImage on pc", bareBzImage(), /use --machine knc/],
    ['no segments', elf64([], { entry: 0 }), /nothing to load/],
    [
      'a physical overlap',
      withSegment({ virtual: HIGH, physical: MIB + 15, size: 1 }),
      /0 and segment 1 overlap at physical/,
    ],
    [
      'a virtual overlap',
      withSegment({ virtual: MIB, physical: 2 * MIB, size: 1 }),
      /overlap at virtual address 0x100000/,
    ],
    [
      'a page in two places',
      withSegment({ virtual: MIB + 32, physical: 2 * MIB + 32, size: 1 }),
      /share the page/,
    ],
    [
      'a misaligned mapping',
      withSegment({ virtual: HIGH, physical: 2 * MIB + 1, size: 1 }),
      /align both to 4096/,
    ],
    ['an address that is not canonical', withSegment({ virtual: 2n ** 47n, size: 1 }), /not canonical/],
    ['a segment that wraps', withSegment({ virtual: 2n ** 64n - 4096n, size: 8192 }), /not canonical/],
    ['an entry past the code', smallKernel({ entry: 0x200004 }), /entry point 0x200004 is outside/],
    [
      'a PVH entry past the code',
      withSegment({ type: 4, bytes: note('Xen', 18, words(MIB + 16)) }),
      /entry point/,
    ],
    [
      'a kernel larger than RAM',
      elf64([{ virtual: MIB, size: 600 * MIB }]),
      /RAM is 512 MiB; use --memory 601M/,
    ],
    ['a kernel larger than any RAM', elf64([{ virtual: HIGH, size: 2n ** 63n }]), /--memory stops at 3584M/],
    ['no room to unpack', bzImage(), /unpacked kernel.*use --memory 68M/, { memory: 64 * MIB }],
    [
      'a large initrd',
      smallKernel(),
      /initrd.*use --memory 7M/,
      { memory: 4 * MIB, initrd: Buffer.alloc(4 * MIB) },
    ],
    ['a long command line', bzImage(), /2048 bytes.*takes 2047/, { append: 'é'.repeat(1024) }],
    ['a NUL in the command line', smallKernel(), /NUL/, { append: 'a\0b' }],
    ['a bad Multiboot checksum', holding(words(0x1badb002, 0, 0)), /Multiboot header.*bad checksum/],
    [
      'a bad Multiboot2 checksum',
      holding(multiboot2Header().fill(0, 12, 16)),
      /Multiboot2 header.*bad checksum/,
    ],
    [
      'a late Multiboot header',
      elf64([
        { virtual: MIB, bytes: Buffer.alloc(8192) },
        { virtual: 2 * MIB, bytes: multibootHeader(0) },
      ]),
      /first 8 KiB/,
    ],
    ['an unknown Multiboot demand', holding(multibootHeader(8)), /unknown features/],
    ['an unknown Multiboot2 tag', holding(multiboot2Header([99])), /tag of type 99/],
    ['an unknown Multiboot2 request', holding(multiboot2Header([1, 6, 99])), /information of type 99/],
    ['a flat file with no addresses', multibootHeader(0), /no load addresses/],
    ['addresses out of order', multibootHeader(0x10000, MIB, MIB + 4, 0, 0, MIB), /contradict/],
    [
      'an undefined symbol',
      link('_start: nop\n.data\n.quad missing', '-shared -e _start').image,
      /does not define/,
    ],
  ])('for %s', (_, image, cause, options = {}) => {
    const message = refusal(image, options);
    expect(message).toMatch(cause);
    expect(message).toMatch(CAUSE_AND_CURE);
  });
});

describe('a damaged image is refused, or loaded within RAM with nothing overwritten', () => {
  const EDGES = [0, 1, 8, 4096, MIB, 0x7fffffff, 0x80000000, 0xfffff000, 0xffffffff];
  const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 300);

  it.each([
    [
      'ELF64',
      elf64([
        { virtual: HIGH + 0x100000n, bytes: 'code' },
        { virtual: 0x8000, physical: 2 * MIB, size: 9000 },
      ]),
    ],
    ['position-independent', linked.image],
    ['bzImage', bzImage()],
    ['Multiboot', elf32(multibootHeader(3))],
    ['flat Multiboot', multibootHeader(0x10000, MIB, MIB, MIB + 32, 2 * MIB, MIB)],
    [
      'Multiboot2',
      link(`.balign 8\n_start: .byte ${multiboot2Header([1, 6], [3, MIB]).join()}`, '-N -Ttext=0x100000')
        .image,
    ],
    ['flat Multiboot2', multiboot2Header([2, MIB, MIB, 0, 0], [3, MIB])],
    ['PVH', withSegment({ type: 4, bytes: note('Xen', 18, words(MIB)) })],
    ['gzip', gzipSync(smallKernel())],
  ])('%s', (_, original) => {
    const random = new Random(original.length);
    const outcomes = new Set();
    for (let round = 0; round < ROUNDS; round++) {
      const image = Buffer.from(original);
      for (let edits = 1 + random.below(3); edits > 0; edits--) {
        if (random.chance(0.5)) image[random.below(image.length)] = random.below(256);
        else image.writeUInt32LE(random.pick(EDGES), 4 * random.below(Math.floor(image.length / 4)));
      }
      const memory = random.pick([2, 128, 3584]) * MIB;
      const options = {
        memory,
        machine: random.pick(['pc', 'pc', 'knc']),
        initrd: Buffer.alloc(random.pick([0, 5000])),
      };
      try {
        const { plan } = new Guest(
          random.chance(0.1) ? image.subarray(0, random.below(image.length)) : image,
          options,
        );
        const blocks = plan.contents.toSorted((a, b) => a.address - b.address);
        const overruns = blocks.filter(
          ({ address, bytes }, i) =>
            !(
              Number.isInteger(address) &&
              address >= 0 &&
              address + bytes.length <= (blocks[i + 1]?.address ?? memory)
            ),
        );
        expect(overruns).toEqual([]);
        outcomes.add('loaded');
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        expect(error.message).toMatch(CAUSE_AND_CURE);
        outcomes.add('refused');
      }
    }
    expect(outcomes.size).toBe(2);
  });
});
