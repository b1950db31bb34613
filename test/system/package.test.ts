/** The package as its users get it, outside the checkout. */
import { execFile } from 'node:child_process';
import { cpSync, lstatSync, mkdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, test } from 'vitest';
import { readJson, scratchFiles } from '../library/support.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const file = scratchFiles();
const { devDependencies } = readJson(`${ROOT}package.json`);

/** Without the variables by which npm and vitest tell their children about this checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_)|npm_config_(local_)?prefix|VITEST|CI$)/.test(name),
  ),
);
/** Not synchronous, since vitest fails a worker that is silent for a minute. */
const shell = async (cwd: string, command: string) =>
  (await promisify(execFile)('sh', ['-ec', command], { cwd, env })).stdout;
const install = (cwd: string, what: string) =>
  shell(cwd, `npm install --no-audit --no-fund --prefer-offline ${what}`);

/** Links stay behind: through a linked node_modules, npm ci would empty the original. */
const isPlainFile = (path: string) => lstatSync(path, { throwIfNoEntry: false })?.isFile();

/** A repository of the working tree, so that changes are tested before they are committed. */
beforeAll(async () => {
  for (const path of (await shell(ROOT, 'git ls-files -z --cached --others --exclude-standard')).split('\0'))
    if (isPlainFile(ROOT + path)) cpSync(ROOT + path, file(`source/${path}`));
  await shell(
    file('source'),
    'git init -q; git add -A; git -c user.name=test -c user.email=test@invalid commit -qm test',
  );
  await shell(file('source'), 'npm ci --no-audit --no-fund --prefer-offline');
});

const threadsIn = (output: string) => new Set(output.match(/core +\d thread \d/g)).size;

test('a fresh clone shows all 16 threads of hello.elf', async () =>
  expect(threadsIn(await shell(file('source'), 'npx knc-vm run images/hello.elf --cores 4'))).toBe(16));

async function pack() {
  await shell(file('source'), 'npm pack --pack-destination ..');
  return file('knc-vm-*.tgz');
}

describe.each([
  ['tarball', pack],
  ['git', () => `git+file://${file('source')}`],
])('installed from %s', (name, source) => {
  const project = file(name);
  beforeAll(async () => {
    mkdirSync(project);
    file(`${name}/package.json`, '{ "private": true, "type": "module" }');
    await install(project, await source());
  });

  test('it shows all 16 threads of hello.elf, through a snapshot', async () => {
    const output = await shell(
      project,
      `npx knc-vm run node_modules/knc-vm/images/hello.elf --cores 4 --until Hello --save hello.snap
      npx knc-vm resume hello.snap`,
    );
    expect(threadsIn(output)).toBe(16);
  });

  test("it builds and runs a kernel with its assembler in gcc's place", async () => {
    const output = await shell(
      project,
      `cp -r node_modules/knc-vm/images kernels; rm kernels/*.elf
      make -s -C kernels KNC_VM="$PWD/node_modules/.bin/knc-vm" hello.elf
      npx knc-vm run kernels/hello.elf --cores 1 --threads 1`,
    );
    expect(output).toContain('with 1 thread');
  });

  test.runIf(name === 'tarball')("the manual's test suite type-checks and passes", async () => {
    await install(
      project,
      ['vitest', 'vite', 'typescript', '@types/node'].map((id) => `'${id}@${devDependencies[id]}'`).join(' '),
    );
    const manual = readFileSync(`${ROOT}docs/library.md`, 'utf8');
    file(`${name}/echo.test.ts`, /```ts\n(\/\/ echo.test.ts\n.*?)```/s.exec(manual)[1]);
    file(
      `${name}/types.ts`,
      `import { Machine } from 'knc-vm';
      const { bootThread } = Machine.fromImage(new Uint8Array());
      export const lane: bigint = bootThread.vector(0, BigInt64Array)[0];
      // @ts-expect-error: there is no such register
      bootThread.register('rxa');`,
    );
    const tsc = 'npx tsc --strict --noEmit --module nodenext --lib es2022 --target es2022 --types node';
    await shell(project, `${tsc} types.ts; ${tsc} --skipLibCheck echo.test.ts; npx vitest run echo`);
    expect(await shell(project, 'CI=1 NO_COLOR=1 npx vitest run echo')).toMatch(/Tests +2 passed/);
  });
});
