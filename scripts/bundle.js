// Bundles the package into dist/, because Node takes far longer over hundreds of modules than over a few.
import { build } from 'esbuild';
import { readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';

/** Full zod, for snapshots, gets its own copy of the core. A shared one would be loaded whole by every run. */
const separateZod = {
  name: 'separate-zod',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^zod$/ }, () => ({ path: createRequire(import.meta.url).resolve('zod') })),
};

const { metafile } = await build({
  entryPoints: ['index.ts', 'vitest/index.ts', 'cli/main.ts', 'cli/as.ts'],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: ['commander', 'iced-x86', 'msgpackr', 'node-pty', 'pino', 'vitest'],
  plugins: [separateZod],
  metafile: true,
  logLevel: 'warning',
});

// Chunks of earlier builds must not be packed. Otherwise they stay, since a running knc-vm may yet load one.
if (process.env.npm_command === 'pack' || process.env.npm_command === 'publish') {
  for (const path of readdirSync('dist/chunks').map((name) => `dist/chunks/${name}`))
    if (!(path in metafile.outputs)) rmSync(path);
}
