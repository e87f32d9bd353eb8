// Decides from a journal entry's trusted fields whether the program that it names wrote it.
//
// Any local user can choose SYSLOG_IDENTIFIER and MESSAGE. journald adds the fields that begin with
// an underscore. It takes _UID from the socket, and the rest from /proc, so those are missing if the
// writer has exited. A user can give a program any name, so _COMM alone proves nothing.
import type { Entry, Fields } from "../readers/entries.js";
import { SSHD_PROGRAMS } from "./messages/sshd.js";

/** The ranges of systemd's document "Users, Groups, UIDs and GIDs on systemd Systems". */
const FIRST_REGULAR_UID = 1000;
const DYNAMIC_UIDS = { first: 61_184, last: 65_519 };
const NOBODY = 65_534;
const NO_LOGIN_UID = "4294967295";

/** Folders in which only root installs programs. */
const INSTALLED = /^\/(usr|s?bin|lib\w*|opt|snap|nix\/store|gnu\/store)\//;

/** Programs that write whatever their caller likes. */
const RELAYS = /^(logger|systemd-cat|php.*|(ba|da)?sh)$/;

/** Programs that write a container's output to the journal. */
const CONTAINER_RUNTIMES = /^(conmon|podman|docker|dockerd)$/;
const CONTAINER_UNITS =
  /^((docker|libpod|cri-containerd|crio|machine)-.*\.scope|systemd-nspawn@.*)$/;

/** Services that run the programs of any user. */
const SHARED_UNITS = /^(user@|ssh|.*getty|(ana|f)?cron|atd\.|php|apache|httpd|postfix|exim|slurm)/;

/** The entry must have the journal's own fields among its fields. */
export function isForged({ fields, step }: Entry): boolean {
  const { _UID, _TRANSPORT, program = "" } = fields;
  if (program === "kernel")
    return (_TRANSPORT ?? (_UID === undefined ? "kernel" : "")) !== "kernel";

  // An export may lack the trusted fields. Root could write any of them into the journal's files.
  if (_UID === undefined || _UID === "0") return false;

  // A PAM line may name its daemon only as the service.
  const names = [program, step?.service ?? ""].flatMap((name) => stemOf(name) ?? []);
  if (!isSystemAccount(fields)) return !isOwnService(fields, names);

  const needsRoot =
    SSHD_PROGRAMS.test(program) || step?.service === "sshd:auth" || program.startsWith("fail2ban");
  if (needsRoot) return !isInContainer(fields) && !isUnitOf(fields, names);
  return !isInContainer(fields) && !mayBeProgram(fields, names);
}

/** After a login, sshd runs as the user, and logs the end of the session under that account. */
export function isSessionEnd({ fields, mayBeLogout }: Entry): boolean {
  const isLogout = mayBeLogout === true || fields.action === "leave";
  return isLogout && SSHD_PROGRAMS.test(fields._COMM ?? "sshd");
}

function isSystemAccount({ _UID, _EXE }: Fields): boolean {
  const uid = Number(_UID);
  // Some daemons run as nobody, and so does much that is not trusted.
  if (uid === NOBODY) return _EXE !== undefined;
  return uid < FIRST_REGULAR_UID || (uid >= DYNAMIC_UIDS.first && uid <= DYNAMIC_UIDS.last);
}

/** Whether root has set the writer up as a service or a container, to run the named program. */
function isOwnService(fields: Fields, names: readonly string[]): boolean {
  if (isInContainer(fields)) return true;

  const unit = systemUnitOf(fields);
  if (!unit.endsWith(".service") || SHARED_UNITS.test(unit)) return false;
  return isUnitOf(fields, names) || (fields._EXE !== undefined && mayBeProgram(fields, names));
}

/** The writer's unit, or an empty text if it has none or belongs to someone's login. */
function systemUnitOf(fields: Fields): string {
  const owner = fields._SYSTEMD_OWNER_UID ?? fields._SYSTEMD_USER_UNIT ?? fields._AUDIT_LOGINUID;
  return owner === undefined || owner === NO_LOGIN_UID ? (fields._SYSTEMD_UNIT ?? "") : "";
}

function isInContainer(fields: Fields): boolean {
  const unit = systemUnitOf(fields);
  if (CONTAINER_UNITS.test(unit)) return true;

  const isService = unit.endsWith(".service") && !SHARED_UNITS.test(unit);
  const { _EXE = "" } = fields;
  return isService && INSTALLED.test(_EXE) && CONTAINER_RUNTIMES.test(baseNameOf(_EXE));
}

function isUnitOf(fields: Fields, names: readonly string[]): boolean {
  const unit = systemUnitOf(fields).replace(/\.service$/, "");
  return names.some((name) => unit.includes(name));
}

/** Whether nothing that is known of the writer's program speaks against its having such a name. */
function mayBeProgram(
  { _EXE, _COMM, _SYSTEMD_UNIT = "" }: Fields,
  names: readonly string[],
): boolean {
  if (_EXE !== undefined && !INSTALLED.test(_EXE)) return false;

  const program = _EXE === undefined ? _COMM : baseNameOf(_EXE);
  if (program === undefined) return true;

  // A daemon may pipe its log through a relay.
  if (RELAYS.test(program))
    return !_SYSTEMD_UNIT.startsWith("php") && names.some((name) => _SYSTEMD_UNIT.startsWith(name));

  const known = `${_EXE ?? ""} ${_COMM ?? ""} ${_SYSTEMD_UNIT}`.toLowerCase();
  return names.some((name) => known.includes(name));
}

const baseNameOf = (path: string): string => path.slice(path.lastIndexOf("/") + 1);

/** The word by which a program, its unit and its log are alike: `ssh` for `sshd-session`. */
function stemOf(name: string): string | undefined {
  return /^[a-z]{3,}/.exec(baseNameOf(name).toLowerCase())?.[0].replace(/(?<=...)d$/, "");
}
