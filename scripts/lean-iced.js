// An esbuild plugin. Two enums of iced-x86 have 14,000 properties, which take longer to load than all its code.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

export const ICED_WASM = require.resolve('iced-x86/iced_x86_bg.wasm');

/** Source text for an array of an enum's names. */
function listOf(enumeration) {
  const names = [];
  while (names.length in enumeration) names.push(enumeration[names.length]);
  return `'${names.join(' ')}'.split(' ')`;
}

export const leanIced = {
  name: 'lean-iced',
  setup({ onLoad }) {
    const { Code, Mnemonic } = require('iced-x86');
    onLoad({ filter: /[\\/]iced-package\.ts$/ }, () => ({
      contents: `export const loadIced = () =>
        ({ iced: require('iced-x86'), FORM_NAMES: ${listOf(Code)}, MNEMONICS: ${listOf(Mnemonic)} });`,
    }));
    onLoad({ filter: /[\\/]iced_x86\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(/^module\.exports\.(Code|Mnemonic) = .*\);$/gm, ''),
    }));
  },
};
