// Bundles the package into dist/, because Node takes far longer over hundreds of modules than over a few.
import { build } from 'esbuild';

await build({
  entryPoints: ['index.ts', 'cli/main.ts', 'cli/as.ts'],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: ['commander', 'iced-x86', 'msgpackr', 'node-pty', 'pino', 'vitest'],
  logLevel: 'warning',
});
