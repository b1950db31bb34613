/** The part of a pino logger that the machine uses. Guest text goes into `fields`, never into `message`. */
export interface Log {
  isLevelEnabled(level: string): boolean;
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
}

const ignore = (): void => undefined;

export const silentLog: Log = { isLevelEnabled: () => false, debug: ignore, info: ignore, warn: ignore };
