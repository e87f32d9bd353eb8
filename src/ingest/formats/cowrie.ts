// The JSON log of the Cowrie honeypot.
import { jsonFormat } from "../readers/json-lines.js";

export const COWRIE_FIELDS = { time: ["timestamp"], user: ["username"], action: ["eventid"] };

export const cowrie = jsonFormat("cowrie", ["eventid", "session"], COWRIE_FIELDS);
