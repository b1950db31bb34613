// Bundles the package into dist/, because Node takes far longer over hundreds of modules than over a few.
import { build } from 'esbuild';
import { createRequire } from 'node:module';

/** Full zod, for snapshots, gets its own copy of the core. A shared one would be loaded whole by every run. */
const separateZod = {
  name: 'separate-zod',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^zod$/ }, () => ({ path: createRequire(import.meta.url).resolve('zod') })),
};

await build({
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
  logLevel: 'warning',
});
