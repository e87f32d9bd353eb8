// Reads Suricata's EVE JSON log.
import { jsonFormat } from "../readers/json-lines.js";

export const EVE_FIELDS = {
  time: ["timestamp"],
  dst_ip: ["dest_ip"],
  dst_port: ["dest_port"],
  action: ["alert.action"],
  domain: [
    "dns.rrname",
    "dns.queries.rrname",
    "dns.query.rrname",
    "tls.sni",
    "http.hostname",
    "quic.sni",
  ],
  path: ["http.url"],
  signature: ["alert.signature"],
  forwarded_for: ["http.xff"],
};

export const eve = jsonFormat("eve", ["timestamp", "event_type"], EVE_FIELDS);
