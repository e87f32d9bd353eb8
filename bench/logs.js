// Logs in other formats, made from the Zeek workload: the same sources, and as many bytes.
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";

const AGENT =
  "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0 Safari/537.36";

const RENDERERS = {
  eve: ([, uid, source, sourcePort, target, port], time, i) =>
    JSON.stringify({
      timestamp: time.replace("Z", "000+0000"),
      flow_id: 1e15 + i,
      in_iface: "eth0",
      event_type: "alert",
      src_ip: source,
      src_port: Number(sourcePort),
      dest_ip: target,
      dest_port: Number(port),
      proto: "TCP",
      community_id: uid,
      alert: {
        action: "allowed",
        gid: 1,
        signature_id: 2402000,
        rev: 7,
        signature: "Scan of a closed port",
        category: "Misc Attack",
        severity: 2,
      },
      flow: {
        pkts_toserver: 1,
        pkts_toclient: 0,
        bytes_toserver: 60,
        bytes_toclient: 0,
        start: time,
      },
    }),

  access: ([, uid, source, , , port], time, i) =>
    `${source} - - [14/Nov/2023:${time.slice(11, 19)} +0000] "GET /${port}/${uid} HTTP/1.1" 404 ${i % 900} "-" "${AGENT}"`,

  // Half of the lines are failures, as in the log of a server that is open to the internet.
  sshd: ([, , source, port], time, i) => {
    const messages = [
      `sshd[${i % 65536}]: Failed password for root from ${source} port ${port} ssh2`,
      `CRON[${i % 65536}]: pam_unix(cron:session): session opened for user root by (uid=0)`,
      `sshd[${i % 65536}]: Invalid user admin from ${source} port ${port}`,
      `sshd[${i % 65536}]: pam_unix(sshd:auth): check pass; user unknown`,
    ];
    return `Nov 14 ${time.slice(11, 19)} web1 ${messages[i % 4]}`;
  },
};

/** A folder beside `origin` that has `convert` of each of its files. It is made once. */
function derive(origin, suffix, convert) {
  const folder = `${origin}-${suffix}`;
  if (existsSync(folder)) return folder;

  mkdirSync(`${folder}.part`, { recursive: true });
  for (const file of readdirSync(origin)) {
    writeFileSync(
      join(`${folder}.part`, file),
      convert(readFileSync(join(origin, file), "latin1")),
    );
  }
  renameSync(`${folder}.part`, folder);
  return folder;
}

export const repeated = (origin, times) =>
  derive(origin, `times-${times}`, (text) => text.repeat(times));

export function logWorkload(format, zeek) {
  return derive(zeek, format, (text) => {
    const records = text.split("\n").filter((line) => /^\d/.test(line));
    const lines = [];
    for (let length = 0; length < text.length; length += lines.at(-1).length + 1) {
      const fields = records[lines.length % records.length].split("\t");
      lines.push(RENDERERS[format](fields, new Date(1000 * fields[0]).toISOString(), lines.length));
    }
    return `${lines.join("\n")}\n`;
  });
}
