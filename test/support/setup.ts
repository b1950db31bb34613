import { afterEach } from 'vitest';

// A worker whose event loop has no turn for a minute is taken to have lost touch with vitest.
afterEach(() => new Promise((resolve) => setImmediate(resolve)));
