// Recognises the requests that prove a password.
//
// A server logs whatever user a client names, even for a public page. So a success proves a password
// only if the server has just refused that client the same request.
import { createHash } from "node:crypto";
import { CHALLENGES_MAX } from "../../../limits.js";
import { FIELD_TYPES } from "../../fields.js";
import { RecentMap, detached } from "../../readers/recent-map.js";
import { areFurtherApart } from "../../readers/time-between.js";
import { clientsBehind } from "../../select/proxies.js";
import { sharedValueSetOf } from "../../select/values.js";
import type { Request } from "./request.js";

/** Time enough to look a password up. */
const ANSWER_MS_MAX = 600_000;

/** A server redirects, as from HTTP to HTTPS, before it looks at the password. A 304 comes after. */
const SUCCESS = /^(2\d\d|304)$/;

/** A client chooses the length of a URI, so a longer key is kept as its hash. */
const KEY_LENGTH_MAX = 128;

/** The 401s of one log that no success has answered yet. */
export class Challenges {
  readonly #times = new RecentMap<string>(CHALLENGES_MAX);

  constructor(private readonly trustedProxies: readonly string[] | undefined) {}

  add(request: Request): void {
    const { target, time } = request.details();
    this.#times.set(this.#keyOf(request, target), detached(time.slice(0, KEY_LENGTH_MAX)));
  }

  /** Whether a request is the first success after a 401, and has a user. */
  isAnsweredBy(request: Request): boolean {
    if (request.user === "" || !SUCCESS.test(request.status)) return false;

    const { target, time } = request.details();
    const key = this.#keyOf(request, target);
    const askedAt = this.#times.get(key);
    if (askedAt === undefined) return false;

    this.#times.delete(key);
    return !areFurtherApart(askedAt, time, ANSWER_MS_MAX);
  }

  #keyOf(request: Request, target: string): string {
    const key = `${this.#clientOf(request)} ${target}`;
    return key.length > KEY_LENGTH_MAX ? createHash("sha256").update(key).digest("base64") : key;
  }

  #clientOf({ peer, forwarded }: Request): string {
    if (!this.trustedProxies) return peer;

    const proxies = sharedValueSetOf(this.trustedProxies, FIELD_TYPES.src_ip);
    return clientsBehind([`${forwarded},${peer}`], proxies)[0];
  }
}
