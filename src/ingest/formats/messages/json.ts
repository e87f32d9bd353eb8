// Parses the JSON records that Suricata and Cowrie can send to syslog.
import { joinCommon } from "../../fields.js";
import { flatten, parseObject } from "../../readers/json-lines.js";
import { COWRIE_FIELDS } from "../cowrie.js";
import { EVE_FIELDS } from "../eve.js";
import type { Grammar } from "./grammar.js";

export const jsonMessages: Grammar = {
  common: joinCommon([EVE_FIELDS, COWRIE_FIELDS]),

  parse(message) {
    if (message[0] !== "{" && message[0] !== "@") return undefined;

    const text = message.startsWith("@cee:") ? message.slice(5).trimStart() : message;
    if (!text.startsWith("{") || !/"(event_type|eventid)"/.test(text)) return undefined;

    const record = parseObject(text);
    return record ? { fields: flatten(record) } : "malformed";
  },
};
