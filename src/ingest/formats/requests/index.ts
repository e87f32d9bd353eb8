// This folder decides what a web server's requests prove, in its own log and through syslog.
import type { Evidence, EvidenceSettings } from "../../format.js";
import { type Notes, noteOf } from "../../notes.js";
import { Challenges } from "./challenges.js";
import { ProxyDetector } from "./proxy-detector.js";
import { type Request, UNAUTHORIZED } from "./request.js";

/** Marks the requests of one log. It must be given them in order. */
export class RequestMarker {
  readonly #challenges: Challenges;
  readonly #detector: ProxyDetector | undefined;

  constructor(private readonly settings: EvidenceSettings) {
    this.#challenges = new Challenges(settings.proxies);
    // An operator who has named the proxies has said that no other peer is one.
    const detects = settings.detectProxies !== false && !settings.proxies;
    this.#detector = detects ? new ProxyDetector() : undefined;
  }

  /** If not, only a request with a 401, a user or X-Forwarded-For has to be given to `mark`. */
  get needsEveryRequest(): boolean {
    return this.#detector?.hasFoundAny ?? false;
  }

  /** Returns the evidence of each of a batch's requests, and notes the proxies among their peers. */
  mark(requests: readonly Request[], notes: Notes): Evidence[] {
    const proxies = new Set<string>();
    for (const request of requests) if (this.#detector?.add(request)) proxies.add(request.peer);

    const isNews = proxies.size > 0;
    const marks = requests.map((request) => {
      if (!this.#detector?.isProxy(request.peer)) return this.#evidenceOf(request);
      proxies.add(request.peer);
      return "proxy";
    });
    if (proxies.size > 0)
      notes.add({ ...noteOf("sparedProxy", 0, [...proxies].join(", ")), isNews });
    return marks;
  }

  #evidenceOf(request: Request): Evidence {
    if (request.status !== UNAUTHORIZED)
      return this.#challenges.isAnsweredBy(request) ? "login" : "request";

    this.#challenges.add(request);
    // A browser always asks without a password first.
    return request.user !== "" || this.settings.anonymous401 ? "request" : "none";
  }
}
