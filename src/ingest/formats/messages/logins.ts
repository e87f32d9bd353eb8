// sshd has the same words for a scanner that hangs up at once and for a session that breaks off.
import { REMEMBERED_LOGINS_MAX } from "../../../limits.js";
import type { LineParser } from "../../readers/entries.js";
import { RecentMap } from "../../readers/recent-map.js";
import { ACCEPTANCE } from "./sshd.js";

/** A parser for one file, which tells the two apart by who has logged in further up. */
export function withLogins(parse: LineParser): LineParser {
  const loggedIn = new RecentMap<true>(REMEMBERED_LOGINS_MAX);
  return (line) => {
    const entry = parse(line);
    if (typeof entry === "string") return entry;

    if (entry.step === ACCEPTANCE) loggedIn.set(entry.fields.src_ip ?? "", true);
    if (!entry.mayBeLogout || !loggedIn.get(entry.fields.src_ip ?? "")) return entry;
    return { ...entry, fields: { ...entry.fields, action: "leave" }, isBenign: true };
  };
}
