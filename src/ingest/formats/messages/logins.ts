// sshd has the same words for a scanner that hangs up at once and for a session that breaks off.
import type { LineParser } from "../../readers/entries.js";

/** A parser for one file, which tells the two apart by who has logged in further up. */
export function withLogins(parse: LineParser): LineParser {
  const loggedIn = new Set<string>();
  return (line) => {
    const entry = parse(line);
    if (typeof entry === "string" || !(entry.isBenign ?? entry.mayBeLogout)) return entry;

    const { src_ip = "", action } = entry.fields;
    if (!loggedIn.has(src_ip)) {
      // The copy lets go of the block that the address is a part of.
      if (action === "allow") loggedIn.add(Buffer.from(src_ip).toString());
      return entry;
    }
    if (!entry.mayBeLogout) return entry;
    return { ...entry, fields: { ...entry.fields, action: "leave" }, isBenign: true };
  };
}
