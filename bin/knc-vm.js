#!/usr/bin/env node
const { main } = require('./load.js').load('main');

main(process.argv.slice(2)).then((status) => {
  process.exitCode = status;
  // All output is out by then, and this spares V8 from taking its heap apart.
  process.once('beforeExit', () => process.exit());
});
