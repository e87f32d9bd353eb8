// Loads a rule's window, log of hits and login facts from the store, and saves what changes in them.
import { pickSightings } from "../../events/window.js";
import type { MonitorStore } from "../store/store.js";
import type { LoginFact } from "./login-facts.js";
import type { RuleWindow } from "./rule-window.js";

export class StoredWindow {
  hasUnsavedEvents = false;

  #savedFactsVersion = 0;
  #savedFirstPage = 0;

  constructor(
    private readonly id: string,
    private readonly window: RuleWindow,
  ) {}

  /** Events from before `since` are left out. */
  load(store: MonitorStore, since: number): void {
    const { events, hitLog, facts } = this.window;
    for (const batch of store.window(this.id, "sightings"))
      events.add(pickSightings(batch, (i) => batch.times[i] >= since));
    events.markSaved();

    hitLog.load(store.hitPages(this.id));
    for (const fact of (store.loginFacts(this.id) ?? []) as LoginFact[]) facts.set(fact);
    this.#savedFactsVersion = facts.version;
  }

  /** It runs inside the caller's transaction. */
  save(store: MonitorStore): void {
    const { id, window } = this;
    const { events, hitLog, facts } = window;
    if (window.needsRewrite) store.saveWindow(id, "sightings", events);
    else if (this.hasUnsavedEvents) store.saveWindowChanges(id, "sightings", events);

    const pages = hitLog.pages.filter(({ isUnsaved }) => isUnsaved);
    for (const { number, bytes } of pages) store.saveHitPage(id, number, bytes);
    if (hitLog.firstPageNumber !== this.#savedFirstPage)
      store.deleteHitPagesBefore(id, hitLog.firstPageNumber);
    if (facts.version !== this.#savedFactsVersion) store.saveLoginFacts(id, facts.all());

    store.afterCommit(() => {
      window.needsRewrite = false;
      this.hasUnsavedEvents = false;
      for (const page of pages) page.isUnsaved = false;
      this.#savedFirstPage = hitLog.firstPageNumber;
      this.#savedFactsVersion = facts.version;
    });
  }
}
