// Puts together the list of logins that a monitor sends in parts, within the limits for one monitor.
import { MessageError } from "../../errors.js";
import type { LoginReport } from "../../fleet/logins.js";
import type { ToCoordinator } from "../../fleet/messages.js";
import { LOGIN_LIST_BYTES_MAX, LOGIN_REPORTS_MAX } from "../../limits.js";

export interface LoginList {
  /** When the first part came. The times in the reports count from then. */
  readonly receivedAt: number;
  readonly reports: readonly LoginReport[];
  /** How many more reports were sent than the limits allow. */
  readonly dropped: number;
}

type Part = Extract<ToCoordinator, { type: "logins" }>;

export class LoginListReader {
  #receivedAt = 0;
  #reports: LoginReport[] = [];
  #sent = 0;
  #bytes = 0;

  /** Whether a part adds to the list that has begun. The limits bound the number of such parts. */
  isWanted({ offset, logins }: Part): boolean {
    return offset > 0 && logins.length > 0 && this.#hasRoom();
  }

  /** Takes a part that had `bytes` on the wire. After the last part, it returns the whole list. */
  add({ offset, more, logins }: Part, bytes: number): LoginList | undefined {
    if (offset === 0) this.#begin();
    if (offset !== this.#sent)
      throw new MessageError("unexpected", "a part of its list of logins is out of order");

    this.#bytes += bytes;
    if (this.#hasRoom())
      this.#reports.push(...logins.slice(0, LOGIN_REPORTS_MAX - this.#reports.length));
    this.#sent += logins.length;
    if (more) return undefined;

    const reports = this.#reports;
    const list = { receivedAt: this.#receivedAt, reports, dropped: this.#sent - reports.length };
    this.#begin();
    return list;
  }

  #hasRoom(): boolean {
    return this.#reports.length < LOGIN_REPORTS_MAX && this.#bytes <= LOGIN_LIST_BYTES_MAX;
  }

  #begin(): void {
    this.#receivedAt = Date.now();
    this.#reports = [];
    this.#sent = 0;
    this.#bytes = 0;
  }
}
