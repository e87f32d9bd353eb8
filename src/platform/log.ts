/** Where a daemon says what it does. `console` and pino's loggers both fit. */
export interface Log {
  info(details: object, message: string): void;
  warn(details: object, message: string): void;
  error(details: object, message: string): void;
}
