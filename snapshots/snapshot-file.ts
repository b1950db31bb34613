/** Snapshots as files. */
import { InputError } from '../vm/errors.js';
import { PAGE_SIZE } from '../vm/memory/access.js';
import { RamImage } from '../vm/memory/ram-image.js';
import { checkSnapshot, type Snapshot } from '../vm/snapshot.js';
import { contentOf, damaged, MAX_SECTION, seal, type Section, unseal } from './container.js';
import { fromDocument, toDocument } from './document.js';
import { attempt, pathOf, withFile, writeFile } from './files.js';
import { pack, unpack } from './packing.js';

/** RAM and input are cut into sections of this size. */
const PIECE_SIZE = 2 ** 20;
const PIECE_PAGES = PIECE_SIZE / PAGE_SIZE;

/** Replaces the file all at once: a kill or a full disk leaves the old one whole. */
export function writeSnapshot(path: string | URL, snapshot: Snapshot): void {
  writeFile(pathOf(path), seal(sectionsOf(checkSnapshot(snapshot))));
}

/** Throws `InputError` unless the whole file is good. */
export function readSnapshot(path: string | URL): Snapshot {
  const name = pathOf(path);
  return attempt(`read ${name}`, () => {
    try {
      return fromSections(withFile(name, 'r', unseal));
    } catch (problem) {
      throw problem instanceof InputError
        ? new InputError(`cannot load ${name}: ${problem.message}`)
        : problem;
    }
  });
}

function* sectionsOf(snapshot: Snapshot): Generator<Uint8Array> {
  const { ram } = snapshot;
  const frames = ram.differingFrames(RamImage.EMPTY);
  const input = Buffer.concat(snapshot.console.input);
  yield pack(toDocument(snapshot, { frames, inputLength: input.length }));
  for (let first = 0; first < frames.length; first += PIECE_PAGES)
    yield Buffer.concat(frames.slice(first, first + PIECE_PAGES).map((frame) => ram.page(frame)));
  for (let start = 0; start < input.length; start += PIECE_SIZE)
    yield input.subarray(start, start + PIECE_SIZE);
}

function fromSections([first, ...rest]: Section[]): Snapshot {
  const { frames, inputLength, output, ...described } = fromDocument(unpack(contentOf(first, MAX_SECTION)));
  const ramSizes = pieceSizes(frames.length * PAGE_SIZE);
  const sizes = [...ramSizes, ...pieceSizes(inputLength)];
  if (rest.length !== sizes.length)
    throw damaged(`it declares ${sizes.length} sections of RAM and input, and has ${rest.length}`);
  const pieces = sizes.map((size, i) => {
    const piece = contentOf(rest[i], size, size);
    if (piece.length !== size) throw damaged(`a section has ${piece.length} bytes instead of ${size}`);
    return piece;
  });
  const pages = frames.map((frame, i) => {
    const start = (i % PIECE_PAGES) * PAGE_SIZE;
    return [frame, pieces[Math.floor(i / PIECE_PAGES)].subarray(start, start + PAGE_SIZE)] as const;
  });
  return {
    ...described,
    ram: RamImage.EMPTY.with(pages),
    console: { output, input: pieces.slice(ramSizes.length) },
  };
}

const pieceSizes = (total: number): number[] =>
  Array.from({ length: Math.ceil(total / PIECE_SIZE) }, (_, i) =>
    Math.min(PIECE_SIZE, total - i * PIECE_SIZE),
  );
