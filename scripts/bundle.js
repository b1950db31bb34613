// Bundles the package into dist/, because Node takes far longer over hundreds of modules than over a few.
import { build } from 'esbuild';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import { bundleCli } from './bundle-cli.js';

const COMMON = { bundle: true, platform: 'node', target: 'node20', metafile: true, logLevel: 'warning' };

/** Full zod, for snapshots, gets its own copy of the core. A shared one would be loaded whole by every run. */
const separateZod = {
  name: 'separate-zod',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^zod$/ }, () => ({ path: createRequire(import.meta.url).resolve('zod') })),
};

/** The licences of the packages whose code is in the bundles. */
function notices(metafiles) {
  const inputs = metafiles.flatMap(({ inputs }) => Object.keys(inputs));
  const packages = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const notice = (directory) => {
    const licence = readdirSync(directory).find((name) => /^licen[cs]e/i.test(name));
    return `${basename(directory)}\n\n${readFileSync(`${directory}/${licence}`, 'utf8')}`;
  };
  return [...packages].sort().map(notice).join('\n---\n\n');
}

const { metafile } = await build({
  ...COMMON,
  entryPoints: ['index.ts', 'vitest/index.ts', 'cli/as.ts'],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  splitting: true,
  format: 'esm',
  external: ['iced-x86', 'msgpackr', 'vitest'],
  plugins: [separateZod],
});
writeFileSync('dist/THIRD-PARTY-LICENSES.txt', notices([metafile, ...(await bundleCli(COMMON))]));

// Chunks of earlier builds must not be packed. Otherwise they stay, since a running program may yet load one.
if (process.env.npm_command === 'pack' || process.env.npm_command === 'publish') {
  for (const path of readdirSync('dist/chunks').map((name) => `dist/chunks/${name}`))
    if (!(path in metafile.outputs)) rmSync(path);
}
