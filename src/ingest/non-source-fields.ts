// Recognises fields that must never be guessed to be a record's source, even if they hold
// addresses.

const OWN_MACHINE = /host|agent|sensor|device|dvc|observer|computer|collector|^gl2_/i;
const OTHER_END = /(remote|client|source|src|attacker)[\W_]?host/i;

/**
 * Whether a field names the machine that wrote or shipped the log, or is a request header, which a
 * client can forge.
 */
export function cannotBeSource(name: string, fields: ReadonlyMap<string, unknown>): boolean {
  if (OWN_MACHINE.test(name.replace(OTHER_END, "")) || /headers?\./i.test(name)) return true;

  // Log shippers such as syslog-ng and Graylog put the sending machine in these fields, next to the
  // message that they carry.
  if (name === "SOURCEIP") return fields.has("MESSAGE");
  return name === "source" && (fields.has("message") || fields.has("_raw"));
}
