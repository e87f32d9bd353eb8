// Reads the JSON log of the Cowrie honeypot.
import type { Format } from "../format.js";
import { jsonFormat } from "../readers/json-lines.js";

export const COWRIE_FIELDS = { time: ["timestamp"], user: ["username"], action: ["eventid"] };

const json = jsonFormat("cowrie", ["eventid", "session"], COWRIE_FIELDS);

/** A honeypot has no legitimate users, so every record counts as evidence of a failure. */
export const cowrie: Format = {
  ...json,
  open: (sample) => ({ ...json.open(sample), evidence: "failure" }),
};
