// Bundles the command line for bin/load.js, and prebuilds what every run would otherwise work out again.
import { build } from 'esbuild';
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { BUNDLES, PREBUILT } from '../bin/load.js';
import { ICED_WASM, leanIced } from './lean-iced.js';
import { replaceFile } from './replace-file.js';

async function bundle(name, entryPoint, options) {
  const { outputFiles, metafile } = await build({
    ...options,
    entryPoints: [entryPoint],
    format: 'cjs',
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': 'MODULE_URL' },
    banner: { js: "(function (module, require, __dirname, MODULE_URL, readPrebuilt) { 'use strict';" },
    footer: { js: '})' },
    // Names and lines stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    write: false,
  });
  // ASCII is the quickest to read. esbuild escapes the rest everywhere but in regular expressions and comments.
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const text = outputFiles[0].text.replace(/[\x80-\uffff]/g, escape);
  const digest = createHash('sha256').update(text).digest('hex').slice(0, 16);
  replaceFile(join(BUNDLES, `${name}.cjs`), `// ${digest}\n${text}`);
  return metafile;
}

/** Gives esbuild's metafiles. */
export async function bundleCli(options) {
  const external = ['msgpackr', 'node-pty', 'pino'];
  // Only snapshots need full zod. An `external` of that name would take in zod/mini.
  const zodApart = {
    name: 'zod-apart',
    setup: ({ onResolve }) => onResolve({ filter: /^zod$/ }, () => ({ external: true })),
  };
  replaceFile(join(BUNDLES, basename(ICED_WASM)), readFileSync(ICED_WASM));
  const metafiles = await Promise.all([
    bundle('main', 'cli/main.ts', { ...options, external, plugins: [leanIced, zodApart] }),
    bundle('zod', 'zod', options),
  ]);

  rmSync(PREBUILT, { recursive: true, force: true });
  // Without NODE_OPTIONS, because bytecode serves only under the flags that it was made with.
  const env = { ...process.env, NODE_OPTIONS: undefined };
  const { status, stderr } = spawnSync(process.execPath, ['scripts/prebuild.js'], {
    env,
    encoding: 'utf8',
    timeout: 60_000,
  });
  if (status !== 0) console.warn(`${stderr}Nothing was prebuilt, so knc-vm will be slow to start.`);
  return metafiles;
}
