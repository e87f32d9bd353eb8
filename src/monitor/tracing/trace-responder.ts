// Answers the coordinator's questions during a traceback.
//
// A monitor can play two parts. As its router's data generation agent (DGA), it lists and hands out
// its own pages of digests. As a region's collection and reduction agent (SCAR), it keeps the pages
// of the region's routers and searches them. docs/traceback.md describes both.
import { join } from "node:path";
import { WidespreadError } from "../../errors.js";
import { idOf, packPage, readPage, unpackPage } from "../../traceback/core/page.js";
import { readQuestion, writeJson } from "../../traceback/core/questions.js";
import { searchRegion } from "../../traceback/core/scar.js";
import { PageFolder, Ring } from "../../traceback/page-folder.js";
import type { RuleState } from "../rules/rule-state.js";
import { CaptureDigester, type CaptureSettings } from "./capture-digester.js";
import { type KeptSamples, renewSamples } from "./finding-packets.js";

export interface TraceSettings extends CaptureSettings {
  /** The disk space for its own pages. It has as much again for the pages that it gathers. */
  readonly keepBytes: number;
}

export class TraceResponder {
  /** A monitor with no captures can still be a SCAR. */
  readonly digester: CaptureDigester | undefined;

  readonly #own: PageFolder;
  readonly #gathered: Ring;
  readonly #samples = new Map<string, KeptSamples>();

  constructor(
    private readonly router: string,
    data: string,
    private readonly settings: TraceSettings,
  ) {
    const { sources, keepBytes } = settings;
    const gathered = new PageFolder(join(data, "gathered"));
    this.#gathered = new Ring(gathered, gathered.routers(), keepBytes);
    this.#own = new PageFolder(join(data, "digests"));
    if (sources.length > 0)
      this.digester = new CaptureDigester(
        router,
        new Ring(this.#own, [router], keepBytes),
        settings,
      );
  }

  /** Called after each round of a rule. */
  keepSamples({ rule, findings: { current } }: RuleState): void {
    const kept = this.#samples.get(rule.name) ?? new Map();
    this.#samples.delete(rule.name);
    // The coordinator must learn nothing about the findings of a blind rule.
    if (!this.digester || !this.settings.keepsSamples || !rule.exact || current.size === 0) return;
    this.#samples.set(rule.name, renewSamples(kept, this.digester.samples(), rule, current));
  }

  async answer(bytes: Buffer): Promise<Buffer> {
    const question = readQuestion(bytes);
    const { folder } = this.#gathered;
    switch (question.ask) {
      case "list":
        return writeJson((await this.digester?.list(question.period)) ?? null);
      case "page":
        return packPage(this.#own.read(this.router, question.id));
      case "sample": {
        const sample = this.#samples.get(question.rule)?.get(question.id);
        return writeJson(sample ? { ...sample, form: sample.form.toString("hex") } : null);
      }
      case "lacking": {
        const held = new Set(folder.ids(question.router));
        return writeJson(question.pages.filter((id) => !held.has(id)));
      }
      case "keep":
        this.#keep(question.router, question.page);
        return writeJson(null);
      case "search":
        return writeJson(searchRegion(question.inquiry, folder.pages.bind(folder)));
    }
  }

  #keep(router: string, packed: Buffer): void {
    const bytes = unpackPage(packed);
    if (bytes.length > this.settings.keepBytes)
      throw new WidespreadError("it is larger than `keep`");
    this.#gathered.put(router, idOf(readPage(bytes)), bytes);
  }
}
