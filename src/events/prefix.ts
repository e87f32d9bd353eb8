// Reads the lengths to which addresses are widened, as written in --prefix or in a rule.
import { type Prefix, WHOLE_ADDRESS } from "../kernel/list.js";

/** `24,48` gives both lengths. A single one is for IPv4 if it can be, and otherwise for IPv6. */
export function readPrefix(text: string): Prefix | undefined {
  const lengths = /^\/?\d{1,3}(,\/?\d{1,3})?$/.test(text)
    ? text.replaceAll("/", "").split(",").map(Number)
    : [];
  const [ipv4 = NaN, ipv6 = WHOLE_ADDRESS.ipv6] =
    lengths.length === 1 && lengths[0] > WHOLE_ADDRESS.ipv4
      ? [WHOLE_ADDRESS.ipv4, ...lengths]
      : lengths;
  return ipv4 <= WHOLE_ADDRESS.ipv4 && ipv6 <= WHOLE_ADDRESS.ipv6 ? { ipv4, ipv6 } : undefined;
}
