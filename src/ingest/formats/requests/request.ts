// What a web server's log says of a request, as far as it bears on evidence.

/** A value is empty where the log has none. */
export interface Request {
  readonly peer: string;
  readonly user: string;
  readonly status: string;
  /** X-Forwarded-For. */
  readonly forwarded: string;
  /** Reads the rest, which few requests need. `target` is the virtual host, method and URI. */
  readonly details: () => { readonly target: string; readonly time: string };
}

export const UNAUTHORIZED = "401";
