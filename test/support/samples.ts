// One made-up record in every format: 192.0.2.1:4000 reaches 198.51.100.2:22 over TCP, at
// 2023-11-14T22:13:20Z. `lacks` names the fields that a format does not have.
import { zipSync } from "fflate";
import { IPV4, ethernet, pcap, pcapng } from "./captures.js";
import { lines } from "./read.js";

const H = "Nov 14 22:13:20 web1 ";
const PACKET =
  "IN=eth0 OUT= MAC=00:00 SRC=192.0.2.1 DST=198.51.100.2 LEN=40 DF PROTO=TCP SPT=4000 DPT=22 SYN";
const FAILURE = "Failed password for bob from 192.0.2.1 port 4000 ssh2";
const ALERT =
  "[1:2001219:20] ET SCAN SSH [**] [Classification: Scan] [Priority: 2] {TCP} 192.0.2.1:4000 -> 198.51.100.2:22";
const EVE =
  '{"timestamp":"2023-11-14T23:13:20.000000+0100","event_type":"flow","src_ip":"192.0.2.1","src_port":4000,"dest_ip":"198.51.100.2","dest_port":22,"proto":"TCP"}';
const RECORD =
  '{"@timestamp": 1700000000000, "source": {"ip": "::ffff:192.0.2.1", "port": 4000}, "destination": {"ip": "198.51.100.2", "port": "22"}, "protocol": 6}';
const HEADER = [
  "Time",
  "Source IP",
  "Source Port",
  "Destination IP",
  "Destination Port",
  "Protocol",
];
const ROW = ["2023-11-14 22:13:20", "192.0.2.1", 4000, "198.51.100.2", 22, "tcp"];

/** A workbook with these sheets, each an array of rows. */
export function workbook(sheets) {
  const namespace = "http://schemas.openxmlformats.org";
  const cell = (value, column, row) => {
    const place = `r="${String.fromCharCode(65 + column)}${row}"`;
    return typeof value === "number"
      ? `<c ${place}><v>${value}</v></c>`
      : `<c ${place} t="inlineStr"><is><t>${value}</t></is></c>`;
  };
  const sheet = (rows) =>
    `<worksheet xmlns="${namespace}/spreadsheetml/2006/main"><sheetData>` +
    rows
      .map(
        (row, i) =>
          `<row r="${i + 1}">${row.map((value, j) => cell(value, j, i + 1)).join("")}</row>`,
      )
      .join("") +
    "</sheetData></worksheet>";

  const names = Object.keys(sheets);
  const relations = `${namespace}/officeDocument/2006/relationships`;
  const parts = {
    "xl/workbook.xml": `<workbook xmlns="${namespace}/spreadsheetml/2006/main" xmlns:r="${relations}"><sheets>${names.map((name, i) => `<sheet name="${name}" sheetId="${i + 1}" r:id="r${i}"/>`).join("")}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships xmlns="${namespace}/package/2006/relationships">${names.map((_, i) => `<Relationship Id="r${i}" Type="${relations}/worksheet" Target="worksheets/sheet${i}.xml"/>`).join("")}</Relationships>`,
    ...Object.fromEntries(
      names.map((name, i) => [`xl/worksheets/sheet${i}.xml`, sheet(sheets[name])]),
    ),
  };
  return Buffer.from(
    zipSync(
      Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, Buffer.from(xml)])),
    ),
  );
}

const noTarget = ["dst_ip", "dst_port", "proto"];

// prettier-ignore
export const SAMPLES = [
  { name: "sshd under a BSD header", format: "syslog", lacks: noTarget, content: lines(`${H}sshd[41]: ${FAILURE}`) },
  { name: "sshd under an RFC 3339 header", format: "syslog", lacks: noTarget, content: lines(`2023-11-14T17:13:20.000123-05:00 web1.example sshd-session[41]: ${FAILURE}`) },
  { name: "sshd under an RFC 5424 header", format: "syslog", lacks: noTarget, content: lines(`<38>1 2023-11-14T22:13:20Z web1 sshd 41 - [a b="x\\]\\" ]"][c] \ufeff${FAILURE}`) },
  { name: "sshd under BusyBox", format: "syslog", lacks: noTarget, content: lines(`${H}auth.info sshd[41]: ${FAILURE}`) },
  { name: "sshd in a container", format: "syslog", lacks: [...noTarget, "time"], content: lines(FAILURE) },
  { name: "PAM", format: "syslog", lacks: [...noTarget, "src_port"], content: lines(`${H}vsftpd: pam_unix(vsftpd:auth): authentication failure; logname= uid=0 euid=0 tty=ftp ruser=bob rhost=::ffff:192.0.2.1  user=bob`) },
  { name: "UFW", format: "syslog", content: lines(`${H}kernel: [ 1234.567890] [UFW BLOCK] ${PACKET}`) },
  { name: "dmesg", format: "syslog", lacks: ["time"], content: lines(`[ 1234.567890] filter_IN_public_REJECT: ${PACKET}`) },
  { name: "filterlog with no host", format: "syslog", content: lines("<134>Nov 14 22:13:20 filterlog[7]: 5,,,1000000103,em0,match,block,in,4,0x0,,64,1,0,DF,6,tcp,60,192.0.2.1,198.51.100.2,4000,22,0,S,1,,64240,,mss") },
  { name: "EVE behind syslog", format: "syslog", content: lines(`${H}suricata[9]: ${EVE}`) },
  { name: "an alert behind syslog", format: "syslog", content: lines(`${H}snort[9]: ${ALERT.replace("[**] ", "")}`) },
  { name: "the journal", format: "journald", lacks: noTarget, content: lines(JSON.stringify({ __REALTIME_TIMESTAMP: "1700000000000000", SYSLOG_IDENTIFIER: "sshd", MESSAGE: FAILURE })) },
  { name: "fail2ban", format: "fail2ban", lacks: [...noTarget, "src_port"], content: lines("2023-11-14 22:13:20,000 fail2ban.filter         [77]: INFO    [sshd] Found 192.0.2.1 - 2023-11-14 22:13:19") },
  { name: "an access log", format: "access", lacks: [...noTarget, "src_port"], content: lines('192.0.2.1 - - [15/Nov/2023:03:43:20 +0530] "GET / HTTP/1.1" 200 5 "-" "curl"') },
  { name: "an access log behind syslog", format: "syslog", lacks: [...noTarget, "src_port"], content: lines(`${H}nginx: 192.0.2.1 - - [14/Nov/2023:22:13:20 +0000] "GET / HTTP/1.1" 200 5 "-" "curl"`) },
  { name: "Zeek", format: "zeek", content: lines("#separator \\x09", "#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto", "1700000000.000000\t192.0.2.1\t4000\t198.51.100.2\t22\ttcp", "#close\t2023") },
  { name: "Zeek JSON", format: "zeek-json", content: lines('{"ts":1700000000.0,"id.orig_h":"192.0.2.1","id.orig_p":4000,"id.resp_h":"198.51.100.2","id.resp_p":22,"proto":"tcp"}') },
  { name: "EVE", format: "eve", content: lines(EVE) },
  { name: "fast.log", format: "fast", content: lines(`11/14/2023-22:13:20.000000  [**] ${ALERT}`) },
  { name: "Snort's fast.log", format: "fast", content: lines(`11/14-22:13:20.000000  [Drop] [**] ${ALERT}`) },
  { name: "Cowrie", format: "cowrie", lacks: ["proto"], content: lines('{"eventid": "cowrie.session.connect", "src_ip": "192.0.2.1", "src_port": 4000, "dst_ip": "198.51.100.2", "dst_port": 22, "session": "a1", "timestamp": "2023-11-14T22:13:20.000000Z"}') },
  { name: "IIS", format: "w3c", lacks: ["src_port", "proto"], content: lines("#Software: IIS", "#Fields: date time s-ip s-port c-ip", "2023-11-14 22:13:20 198.51.100.2 22 192.0.2.1") },
  { name: "the Windows firewall", format: "w3c", content: lines("#Version: 1.5", "#Time Format: Local", "#Fields: date time action protocol src-ip dst-ip src-port dst-port size", "", "2023-11-14 22:13:20 DROP TCP 192.0.2.1 198.51.100.2 4000 22 -") },
  { name: "VPC with no header", format: "vpc", content: lines("2 123456789010 eni-1a 192.0.2.1 198.51.100.2 4000 22 6 1 40 1700000000 1700000060 REJECT OK") },
  { name: "VPC in another order", format: "vpc", content: lines("dstport protocol start dstaddr srcport srcaddr", "22 6 1700000000 198.51.100.2 4000 192.0.2.1") },
  { name: "CEF", format: "cef", content: lines("<14>Nov 14 22:13:21 fw CEF:0|A\\|B|fw|1|7|Scan|5|msg=a \\= b rt=1700000000000 src=192.0.2.1 spt=4000 dst=198.51.100.2 dpt=22 proto=TCP") },
  { name: "nfdump", format: "nfdump", content: lines("ts,te,td,sa,da,sp,dp,pr", "2023-11-14 22:13:20,2023-11-14 22:13:21,1.0,192.0.2.1,198.51.100.2,4000,22,TCP", "Summary", "flows,bytes", "1,40") },
  { name: "newer nfdump", format: "nfdump", content: lines("firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort", "2023-11-14 22:13:20.000,1.0,6,192.0.2.1,4000,198.51.100.2,22") },
  { name: "CSV", format: "csv", content: lines(HEADER.join(), ROW.join()) },
  { name: "CSV from a spreadsheet", format: "csv", content: `\ufeffFirewall export;;;;;\r\n;;;;;\r\n${HEADER.map((name) => ` ${name.toUpperCase()} `).join(";")}\r\n"14.11.2023 22:13:20";"192.0.2.1";4000.0;198.51.100.2;"022";TCP\r\n;;;;;\r\n` },
  { name: "TSV", format: "tsv", content: lines(HEADER.join("\t"), ROW.join("\t")) },
  { name: "xlsx", format: "csv", content: workbook({ Data: [["An export"], HEADER, ROW] }) },
  { name: "JSON Lines", format: "json", content: lines(RECORD) },
  { name: "a JSON array", format: "json", content: JSON.stringify([JSON.parse(RECORD)], null, 2) },
  { name: "a wrapped JSON array", format: "json", content: `{"count": 1, "Records": [${RECORD}], "next": {"ip": "203.0.113.9"}}` },
  { name: "JSON run together", format: "json", content: RECORD + RECORD },
  { name: "pcap", format: "pcap", content: pcap([ethernet("0800", IPV4)]) },
  { name: "pcapng", format: "pcapng", content: pcapng([ethernet("0800", IPV4)]) },
];
