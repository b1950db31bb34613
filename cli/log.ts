import { createRequire } from 'node:module';
import type Pino from 'pino';
import type { Log } from '../vm/log.js';

/** From the fewest messages to the most. */
export const LOG_LEVELS = ['silent', 'fatal', 'error', 'warn', 'info', 'debug', 'trace'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const STANDARD_ERROR = 2;

export interface RunLog extends Log {
  /** For a debugger, whose replays must not be reported again. */
  isMuted?: () => boolean;
}

/** JSON lines on standard error. pino is loaded with the first message, which most runs never have. */
export function createLog(level: LogLevel): RunLog {
  const enabled = new Set<string>(LOG_LEVELS.slice(1, LOG_LEVELS.indexOf(level) + 1));
  let logger: Pino.Logger | undefined;
  const load = (): Pino.Logger => {
    const pino = createRequire(import.meta.url)('pino') as typeof Pino;
    return pino(
      { level, base: undefined, formatters: { level: (label) => ({ level: label }) } },
      pino.destination({ fd: STANDARD_ERROR, sync: true }),
    );
  };
  const at = (severity: 'debug' | 'info' | 'warn') => (fields: object, message: string) => {
    if (enabled.has(severity) && !log.isMuted?.()) (logger ??= load())[severity](fields, message);
  };
  const log: RunLog = {
    isLevelEnabled: (name) => enabled.has(name),
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
  };
  return log;
}
