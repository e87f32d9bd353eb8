// Reads fail2ban's own log file.
import { type Format, mostly } from "../format.js";
import { entryReader } from "../readers/entries.js";
import { fail2banMessages } from "./messages/fail2ban.js";

const HEADER = /^(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d),\d+ fail2ban[\w.]* *(?:\[\d+\])? ?: /;

export const fail2ban: Format = {
  names: ["fail2ban"],
  recognises: ({ lines }) => mostly(lines, HEADER),
  open: () =>
    entryReader(
      {
        format: "fail2ban",
        fields: ["time", "src_ip", "action", "jail"],
        common: fail2banMessages.common,
      },
      (line) => {
        // The lines of a traceback have no header.
        const header = HEADER.exec(line);
        const entry = header && fail2banMessages.parse(line.slice(header[0].length));
        if (!entry || typeof entry === "string") return entry ?? "unrelated";

        entry.fields.time = header[1];
        return entry;
      },
    ),
};
