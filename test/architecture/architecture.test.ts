// One test file, so that the suites share machines, assembled code and a warm V8. Pick one with vitest's -t.
import './counters.suite.js';
import './cpuid.suite.js';
import './debug.suite.js';
import './exceptions.suite.js';
import './interrupts.suite.js';
import './paging.suite.js';
import './real-mode.suite.js';
import './registers.suite.js';
import './rings.suite.js';
import './segments.suite.js';
import './system-calls.suite.js';
import './tasks.suite.js';
