// Reads JSON records of no known format. Fields are named by dotted paths, and the common ones are
// guessed.
import { type Format, mostly } from "../format.js";
import { guessCommon, guessDayFirst } from "../guess-fields.js";
import { jsonReader, valuesIn } from "../readers/json-lines.js";

export const json: Format = {
  names: ["json", "jsonl"],
  recognises: ({ lines }) => mostly(lines, /^\{\s*["}]/),
  open(sample) {
    const values = valuesIn(sample);
    const common = guessCommon(values);
    const isDayFirst = guessDayFirst(values.get(common.time?.[0] ?? "") ?? []);
    return jsonReader({
      format: "json",
      fields: [...values.keys()],
      common,
      isGeneral: true,
      isDayFirst,
    });
  },
};
