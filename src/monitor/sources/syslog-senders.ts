// The list of senders from which the syslog source takes messages.
import { BlockList, isIP } from "node:net";
import { UsageError } from "../../errors.js";

/** A test for whether an address lies in one of some addresses and ranges. */
export function readSenders(ranges: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const range of ranges) {
    const [, address = "", bits = ""] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const width = isIP(address) === 4 ? 32 : 128;
    if (!isIP(address) || Number(bits) > width) {
      throw new UsageError(`"${range}" is not an address, nor a range such as 10.0.0.0/8`);
    }
    list.addSubnet(address, bits === "" ? width : Number(bits), familyOf(address));
  }
  return (address) => isIP(address) !== 0 && list.check(address, familyOf(address));
}

function familyOf(address: string): "ipv4" | "ipv6" {
  return isIP(address) === 4 ? "ipv4" : "ipv6";
}
