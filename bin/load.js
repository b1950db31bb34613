// Loads what scripts/bundle-cli.js has built. This is CommonJS, since Node's loader of ES modules is slow to start.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const BUNDLES = join(__dirname, '../dist/cli');
const PREBUILT = join(BUNDLES, 'prebuilt');
/** V8 rejects bytecode that was made under other flags, but does not tell all builds of Node apart. */
const BYTECODE = `${process.version}-${process.platform}-${process.arch}.bytecode`;
/** Most runs import these and never use them. */
const LOADED_ON_USE = ['node:child_process', 'node:module', 'node:timers/promises', 'node:zlib'];

/**
 * Gives a bundle's exports. Its bytecode and other prebuilt parts only save time. For each that is missing,
 * `onMissing` gets the path and a function that makes the bytes.
 */
function load(name, onMissing) {
  const filename = join(BUNDLES, `${name}.cjs`);
  const source = readFileSync(filename, 'latin1');
  // The first line has a digest of the rest, so that parts of another build are never taken.
  const digest = source.slice('// '.length, source.indexOf('\n'));

  function read(part, make) {
    const path = join(PREBUILT, `${digest}-${part}`);
    try {
      return readFileSync(path);
    } catch {
      onMissing?.(path, make);
    }
  }

  function requireInBundle(id) {
    if (id === 'zod') return load('zod', onMissing);
    return LOADED_ON_USE.includes(id) ? new Proxy({}, { get: (_, key) => require(id)[key] }) : require(id);
  }

  const script = new Script(source, {
    filename,
    cachedData: read(BYTECODE, () => script.createCachedData()),
  });
  const module = {};
  script.runInThisContext()(module, requireInBundle, BUNDLES, pathToFileURL(filename).href, read);
  return module.exports;
}

module.exports = { BUNDLES, load, PREBUILT };
