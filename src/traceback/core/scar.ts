// The search of a collection and reduction agent (SCAR): it follows a packet upstream through the
// routers of one region, from where the packet left it.
import { TRACE_FORMS_MAX } from "../../limits.js";
import { type PagesOf, answerOf } from "./answer.js";
import type { Answer, Inquiry } from "./messages.js";

/** The forms that each router is to be asked for. */
export class Leads {
  readonly #forms = new Map<string, Set<string>>();

  of(router: string): string[] {
    return [...(this.#forms.get(router) ?? [])];
  }

  /** Returns whether any of them is news. */
  add(router: string, forms: readonly string[]): boolean {
    const known = this.#forms.get(router) ?? new Set();
    const { size } = known;
    for (const form of forms) if (known.size < TRACE_FORMS_MAX) known.add(form);
    this.#forms.set(router, known);
    return known.size > size;
  }
}

/** A router hands on what it saw to its neighbours, and one that cannot tell hands on everything. */
export function searchRegion(inquiry: Inquiry, pagesOf: PagesOf): Answer[] {
  const routers = new Map(inquiry.routers.map((router) => [router.name, router]));
  const leads = new Leads();
  const due = new Set(inquiry.routers.filter(({ name, forms }) => leads.add(name, forms)));
  const answers = new Map<string, Answer>();

  for (const router of due) {
    due.delete(router);
    const answer = answerOf(router, leads.of(router.name), inquiry, pagesOf);
    answers.set(router.name, answer);

    for (const name of router.links) {
      const neighbour = routers.get(name);
      if (neighbour && leads.add(name, answer.forms)) due.add(neighbour);
    }
  }
  return [...answers.values()];
}
