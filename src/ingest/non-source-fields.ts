// Fields whose address is not that of whoever caused a record, however they are named.

const OWN_MACHINE = /host|agent|sensor|device|dvc|observer|computer|collector|^gl2_/i;
const OTHER_END = /(remote|client|source|src|attacker)[\W_]?host/i;

/** Whether a field names the machine that wrote or shipped the log, or is a client's own claim. */
export function cannotBeSource(name: string, fields: ReadonlyMap<string, unknown>): boolean {
  if (OWN_MACHINE.test(name.replace(OTHER_END, "")) || /headers?\./i.test(name)) return true;

  // Beside the message that they carry, syslog-ng and Graylog name its sender like this.
  if (name === "SOURCEIP") return fields.has("MESSAGE");
  return name === "source" && (fields.has("message") || fields.has("_raw"));
}
