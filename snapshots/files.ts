/** Reading and writing the user's files, with one-line errors and nothing half written. */
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { quoted } from '../vm/arguments.js';
import { InputError } from '../vm/errors.js';

const CHUNK_SIZE = 2 ** 20;
const PERMISSIONS = 0o777;

export function pathOf(file: string | URL): string {
  if (file instanceof URL && file.protocol === 'file:') return fileURLToPath(file);
  if (typeof file === 'string' && file !== '') return file;
  throw new InputError(`a file is named by a path or a file URL, not by ${quoted(file)}`);
}

/** For `/dev/stdout` and its kin, which may stand for a log that must not be replaced. */
export function standardDescriptorOf(path: string): number | undefined {
  const name = /^\/dev\/(stdout|stderr|fd\/\d+)$/.exec(path)?.[1];
  return name === undefined ? undefined : ({ stdout: 1, stderr: 2 }[name] ?? Number(basename(name)));
}

/** Node's "ENOENT: no such file or directory, open 'x'" without the code and the call. */
export const causeOf = (problem: unknown): string =>
  (problem as Error).message.replace(/^E[A-Z]+: ([^,]*),.*$/s, '$1');

/** Turns a failure of the file system into an `InputError`. */
export function attempt<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (problem) {
    if (!(problem instanceof Error && 'code' in problem)) throw problem;
    throw new InputError(`cannot ${what}: ${causeOf(problem)}`);
  }
}

export function withFile<T>(path: string, flags: string, use: (descriptor: number) => T): T {
  const descriptor = fs.openSync(path, flags);
  try {
    return use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Up to `length` bytes, fewer only at the end of the file. */
export function readBytes(descriptor: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  let filled = 0;
  for (let count = 1; count > 0 && filled < length; filled += count)
    count = fs.readSync(descriptor, bytes, filled, length - filled, null);
  return bytes.subarray(0, filled);
}

/** The limit also ends a device or a pipe that never does. */
export function readFile(path: string, limit: number): Uint8Array {
  const tooLarge = (): InputError =>
    new InputError(`cannot read ${path}: it is larger than ${limit / 2 ** 20} MiB`);
  return attempt(`read ${path}`, () =>
    withFile(path, 'r', (descriptor) => {
      const { size } = fs.fstatSync(descriptor);
      if (size > limit) throw tooLarge();
      const chunks = [readBytes(descriptor, size)];
      for (let total = size; ;) {
        const chunk = readBytes(descriptor, CHUNK_SIZE);
        if (chunk.length === 0)
          return chunks.length === 1 ? chunks[0] : new Uint8Array(Buffer.concat(chunks));
        if ((total += chunk.length) > limit) throw tooLarge();
        chunks.push(chunk);
      }
    }),
  );
}

/** Through symbolic links, so that replacing the file keeps them. */
function targetOf(path: string): string {
  if (fs.existsSync(path)) return fs.realpathSync(path);
  const isLink = fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? resolve(dirname(path), fs.readlinkSync(path)) : path;
}

const temporaryFor = (target: string): string =>
  join(dirname(target), `.${basename(target).slice(0, 60)}.${Math.random().toString(36).slice(2)}.tmp`);

/** The file's details, if it exists. A directory or a read-only file is refused. */
function inspectTarget(path: string): fs.Stats | undefined {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats?.isDirectory() || path.endsWith('/'))
    throw new InputError(`cannot write ${path}: it is a directory`);
  if (stats) fs.accessSync(path, fs.constants.W_OK);
  return stats;
}

/** Fails as `writeFile` would, and changes nothing. */
export function checkWritable(path: string): void {
  attempt(`write ${path}`, () => {
    const old = inspectTarget(path);
    if (old && (!old.isFile() || standardDescriptorOf(path) !== undefined)) return;
    const temporary = temporaryFor(targetOf(path));
    withFile(temporary, 'wx', () => fs.unlinkSync(temporary));
  });
}

/** Replaces a file all at once, so that a kill or a full disk leaves the old one whole. A device or a pipe is just written. */
export function writeFile(path: string, parts: Iterable<Uint8Array | string>): void {
  const writeParts = (descriptor: number): void => {
    for (const part of parts) fs.writeFileSync(descriptor, part);
  };
  attempt(`write ${path}`, () => {
    const old = inspectTarget(path);
    const open = standardDescriptorOf(path);
    if (open !== undefined && (old?.isFile() || old?.isSocket())) return writeParts(open);
    if (old?.isFile() === false) return withFile(path, 'w', writeParts);
    const target = targetOf(path);
    const temporary = temporaryFor(target);
    try {
      withFile(temporary, 'wx', (descriptor) => {
        if (old) fs.fchmodSync(descriptor, old.mode & PERMISSIONS);
        writeParts(descriptor);
        fs.fsyncSync(descriptor);
      });
      fs.renameSync(temporary, target);
    } finally {
      fs.rmSync(temporary, { force: true });
    }
  });
}
