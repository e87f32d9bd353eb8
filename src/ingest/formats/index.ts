// This folder has one file for each text format. A `Format` says whether a sample of a file is in
// that format, and opens a `Reader` for it, usually one from `readers/`.
//
// To add a format, write its file and list it here. The first format that recognises a file reads
// it, so specific formats must come before general ones.
import type { Format } from "../format.js";
import { access } from "./access.js";
import { counts } from "./counted-list.js";
import { cowrie } from "./cowrie.js";
import { csv } from "./csv.js";
import { eve } from "./eve.js";
import { fail2ban } from "./fail2ban.js";
import { fastLog } from "./fast-log.js";
import { hosts } from "./hosts.js";
import { journald } from "./journald.js";
import { json } from "./json.js";
import { nfdump } from "./nfdump.js";
import { cef, syslog } from "./syslog.js";
import { vpc } from "./vpc.js";
import { w3c } from "./w3c.js";
import { zeek, zeekJson } from "./zeek.js";

/** The formats that can be recognised from any single line, with no header. */
export const LINE_FORMATS: readonly Format[] = [
  journald,
  eve,
  cowrie,
  zeekJson,
  json,
  fail2ban,
  fastLog,
  access,
  cef,
  syslog,
];

export const FORMATS: readonly Format[] = [
  zeek,
  w3c,
  vpc,
  nfdump,
  ...LINE_FORMATS,
  hosts,
  counts,
  csv,
];
