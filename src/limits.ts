// Every size that input can drive, with the reason for its limit. docs/limits.md lists them.

/** Monitors are numbered in 16 bits. A large fleet has ten thousand. */
export const MONITORS_MAX = 65_535;

/** Distinct events at one monitor. Sorting this many still fits the kernel's 4 GiB. */
export const MONITOR_EVENTS_MAX = 2 ** 25;

/** The bytes of one monitor's distinct events, for the same reason. */
export const MONITOR_BYTES_MAX = 2 ** 29;

/** One event. Web servers refuse URLs an eighth as long. */
export const EVENT_BYTES_MAX = 65_535;

/** One line of input. A longer one is dropped whole, since a part could read as another event. */
export const LINE_BYTES_MAX = 2 ** 19;

/** Events from one range in a list: an IPv4 /10. Wider ones are bogon lists or slips. */
export const RANGE_EVENTS_MAX = 2 ** 22;

/** Events from all the ranges of one file, repeats included, so a small file cannot take hours. */
export const FILE_EXPANSION_MAX = 2 ** 26;

/** Folders within folders under one monitor. */
export const FOLDER_DEPTH_MAX = 32;

/** Files in one run. */
export const FILES_MAX = 1_000_000;

/** Threads in one run. Each holds a copy of the kernel and of the set that it is sorting. */
export const THREADS_MAX = 64;

/** One message, so that any transport can carry it and any receiver can refuse a larger one. */
export const MESSAGE_BYTES_MAX = 1_000_000;

/** Shards in a round. They are numbered in 16 bits, and each takes millions of sightings. */
export const SHARDS_MAX = 65_535;

/** Trips that a plan may ask of a monitor. Each costs a network delay; our planner takes four. */
export const TRIPS_MAX = 16;

/** Cells in a sparse filter. Past this, a 64-bit hash no longer spreads evenly over them. */
export const SPARSE_CELLS_MAX = 2n ** 62n;

/** Cells in a filter that is held or sent uncompressed: 512 MiB of bits. */
export const DENSE_CELLS_MAX = 2 ** 32;

/** Cells in all the uncompressed filters of a round: 2 GiB up, and as much down. */
export const DENSE_ROUND_CELLS_MAX = 2 ** 34;

/** Cells in a counting filter, which takes a byte for each. */
export const COUNTING_CELLS_MAX = 2 ** 30;

/** Set cells in a compressed filter, which takes eight bytes for each. */
export const COMPRESSED_SET_CELLS_MAX = 2 ** 25;

/** Hashes for each event. An optimal Bloom filter reaches this at 370 bits an event. */
export const HASHES_MAX = 256;

/** The least length of a secret. Its fingerprint is public, so a short one could be guessed. */
export const SECRET_BYTES_MIN = 16;

/** Fields in one key. Real keys have up to five. */
export const KEY_FIELDS_MAX = 32;

/** Columns in a table, as in a spreadsheet. */
export const TABLE_COLUMNS_MAX = 16_384;

/** Nested parentheses and negations in a condition. */
export const CONDITION_DEPTH_MAX = 64;

/** The length of a regular expression. */
export const PATTERN_LENGTH_MAX = 4096;

/** Entries in an allow-list. */
export const EXCLUSIONS_MAX = 2 ** 21;

/** One record or block of a capture. Real packets end at 256 KiB. */
export const CAPTURE_RECORD_BYTES_MAX = 2 ** 24;

/** Interfaces in one section of a capture. */
export const CAPTURE_INTERFACES_MAX = 65_536;

/** The window of a Zstandard frame. The `zstd` command itself refuses a larger one by default. */
export const ZSTD_WINDOW_BYTES_MAX = 2 ** 27;

/** How many times its size bzip2 data may unpack to. Logs reach 50, and a bomb reaches a million. */
export const BZIP2_EXPANSION_MAX = 10_000;

/** Up to this size, bzip2 data may have expanded by any factor. */
export const BZIP2_UNCHECKED_BYTES_MAX = 2 ** 27;

/** A workbook, packed or unpacked. It is read whole, and takes several times this in memory. */
export const WORKBOOK_BYTES_MAX = 2 ** 28;

/** The rectangle of cells that one sheet spans. */
export const SHEET_CELLS_MAX = 2 ** 25;

/** Layers of packing. Rotation may pack a file twice; an archive can be made to unpack to itself. */
export const LAYERS_MAX = 4;

/** Nested JSON. The kernel has the same number. Real records go five or six deep. */
export const JSON_DEPTH_MAX = 64;

/** Sightings in one simulated workload, which takes some 40 bytes for each. */
export const SIMULATED_SIGHTINGS_MAX = 2 ** 28;

/** Workloads in one simulation. */
export const REPETITIONS_MAX = 100_000;

/** One file of a round by exchange: the largest set at the finest bound. */
export const EXCHANGE_FILE_BYTES_MAX = 2 ** 29;

/** Distinct events in one rule's window, whatever the rule asks for. Each takes some 60 bytes. */
export const WINDOW_EVENTS_MAX = 2 ** 23;

/** The bytes of a window's events, for each event that it may hold. An address takes 5 or 17. */
export const WINDOW_BYTES_PER_EVENT = 64;

/** A window, a period or a retention: a century, so that old logs can be replayed. */
export const DURATION_MS_MAX = 36_525 * 86_400_000;

/** Rules of one coordinator. Each has a window at every monitor. */
export const RULES_MAX = 64;

/** A configuration file. Its rules must fit into one message. */
export const CONFIG_BYTES_MAX = 2 ** 19;

/** Files that one source follows at once. Each keeps a descriptor open. */
export const FOLLOWED_FILES_MAX = 4096;

/** Units of a journal with which a configured unit is compared. Each session is one. */
export const JOURNAL_UNITS_MAX = 50_000;

/** Connections to a monitor's syslog port. */
export const SYSLOG_CONNECTIONS_MAX = 1024;

/** One syslog message over TCP. Senders cut theirs at 8 KiB by default. */
export const SYSLOG_MESSAGE_BYTES_MAX = 2 ** 17;

/** Syslog messages that wait to be read. UDP cannot be told to slow down. */
export const SYSLOG_BACKLOG_BYTES_MAX = 2 ** 24;

/** A monitor's report of its health, which the coordinator holds in memory. */
export const HEALTH_BYTES_MAX = 2 ** 15;

/** Outages of the coordinator that a monitor remembers. All are in each report of its health. */
export const OUTAGES_MAX = 5;

/** Messages that nobody asked for, from one monitor between two heartbeats. */
export const STRAY_MESSAGES_MAX = 1000;

/** What a slow reader of a link or of the event stream may leave unread before it is cut off. */
export const BACKLOG_BYTES_MAX = 2 ** 26;

/** Readers of the event stream. */
export const SUBSCRIBERS_MAX = 256;

/** Items on one page of the API. */
export const PAGE_ITEMS_MAX = 10_000;

/** The body of a request to the API, which holds a name and little else. */
export const REQUEST_BYTES_MAX = 2 ** 14;

/** Bans in force at one monitor. A kernel loads this many in some seconds. */
export const BANS_MAX = 2 ** 20;

/** Unbans that run at once. A standing list belongs in `allow`. */
export const UNBANS_MAX = 10_000;

/** Bans by hand that run at once. Each monitor that blocks is sent them all. */
export const HAND_BANS_MAX = 10_000;

/** Entries in the record of bans and unbans by hand. Each node holds them in memory. */
export const AUDIT_ENTRIES_MAX = 10_000;

/** The characters of the name or the reason that is recorded with a ban or an unban. */
export const NOTE_LENGTH_MAX = 500;

/** Reports of logins from one monitor. It sends them all whenever one changes. */
export const LOGIN_REPORTS_MAX = 8192;

/** The bytes of those reports. A usual one has 150. */
export const LOGIN_LIST_BYTES_MAX = 2 ** 22;

/** Reports of logins from the whole fleet, which each node holds in memory. */
export const FLEET_LOGIN_REPORTS_MAX = 2 ** 17;

/** Monitors that one `why` asks for their log lines. */
export const EVIDENCE_MONITORS_MAX = 8;

/** Findings, exemptions or logins in one answer of `why`. A scanner has a finding for each port. */
export const WHY_ENTRIES_MAX = 100;

/** Failures that a rule which blocks remembers one by one. Past it, logins withdraw none. */
export const RECENT_FAILURES_MAX = 2 ** 18;

/** Addresses that one rule trusts at one monitor. The one that has logged in longest ago goes. */
export const TRUSTED_ADDRESSES_MAX = 4096;

/** Users that are trusted at one address, as behind an office's NAT. */
export const USERS_PER_ADDRESS_MAX = 256;

/** Proxies, guessed logins and withdrawals that one rule remembers at one monitor, of each. */
export const FLAGGED_ADDRESSES_MAX = 1024;

/** Events that the coordinator is told one address's login has withdrawn. Most rules have one. */
export const WITHDRAWN_EVENTS_MAX = 16;

/** The log lines that a monitor keeps as evidence against one address, and the bytes of each. */
export const EVIDENCE_LINES_MAX = 5;
export const EVIDENCE_LINE_BYTES_MAX = 400;

/** Addresses whose lines a monitor keeps on disk, and those whose lines it takes between two saves. */
export const EVIDENCE_ADDRESSES_MAX = 50_000;
export const EVIDENCE_ADDRESSES_PER_SAVE_MAX = 8192;

/** Entries in a monitor's record of the unbans that were made on its own folder. */
export const LOCAL_AUDIT_ENTRIES_MAX = 1000;

/** Commands that use a monitor's control socket at once. */
export const CONTROL_CONNECTIONS_MAX = 16;

/** Addresses that a monitor may call its own, since each is then exempt from blocking. */
export const OWN_ADDRESSES_MAX = 32;

/** Bouncers whose place in the stream is remembered. One that is forgotten is sent all bans again. */
export const BOUNCERS_MAX = 1024;

/** Bans in all those places together, since each has a copy. They take some 200 MB. */
export const BOUNCER_BANS_MAX = 2 ** 21;

/** Webhooks of one coordinator. Each has its own copy of every alert that waits. */
export const WEBHOOKS_MAX = 32;

/** The longest that a webhook's `Retry-After` can put its alerts off. */
export const RETRY_AFTER_MS_MAX = 3_600_000;

/** Alerts in one request that repeats them to Alertmanager. */
export const ALERTS_REPEATED_AT_ONCE = 500;

/** When more alerts than the first number wait for Slack, up to the second go in one message. */
export const SLACK_BACKLOG_MAX = 10;
export const SLACK_GATHERED_MAX = 100;

/** Rounds in a replay: two years of minutes. */
export const REPLAY_ROUNDS_MAX = 1_000_000;

/** Failures and logins in the trial of a rule, which sorts them in memory, and its distinct events. */
export const TRIAL_RECORDS_MAX = 2 ** 24;
export const TRIAL_EVENTS_MAX = 2 ** 20;

/** Packets in one page of digests. Its filter then stays in the cache while it is built. */
export const PAGE_PACKETS_MAX = 2 ** 18;

/** Translated and tunnelled flows in one page. Past either limit, the next page begins. */
export const PAGE_TRANSFORMS_MAX = 2 ** 15;

/** Bits of filter for each packet. This many give one false hop in two million. */
export const PACKET_BITS_MAX = 64;

/** One page, or any other body of a call on a link. The largest page has 5 MiB. */
export const CALL_BYTES_MAX = 2 ** 24;

/** Routers in a topology. A national backbone has a few thousand. */
export const ROUTERS_MAX = 10_000;

/** Forms of one packet in a trace. Each NAT or tunnel on its way adds one. */
export const TRACE_FORMS_MAX = 64;

/** Translations of one form that a router's filters are asked for. A sound NAT has one. */
export const TRACE_GUESSES_MAX = 4096;

/** How far apart a trace may take clocks to be. It reads every page of twice that time. */
export const SKEW_MS_MAX = 3_600_000;

/** Pages of one router in one trace: half an hour at a million packets a second. */
export const TRACE_PAGES_MAX = 8192;

/** The start of a packet that is sent to be traced. Four layers of headers are far shorter. */
export const TRACED_PACKET_BYTES_MAX = 4096;

/** Traces that a coordinator runs or has waiting. */
export const TRACES_MAX = 16;

/** Routers in a picture. Laying out more takes minutes, and Graphviz does it better. */
export const DRAWN_ROUTERS_MAX = 300;

/** Findings of one rule of which a monitor keeps a packet. */
export const SAMPLES_MAX = 2 ** 16;

/** Captures of one router that run at the same time, one for each interface. */
export const MERGED_CAPTURES_MAX = 256;

/** The URLs of coordinators that a monitor is told. It tries them in turn. */
export const URLS_MAX = 64;

/** The bytes of a backup, and of the database in it. A restore needs room for both on the disk. */
export const BACKUP_BYTES_MAX = 2 ** 35;

/** Times that a cluster begins a round, or another duty, before it gives that one up. */
export const ROUND_ATTEMPTS_MAX = 8;

/** Bytes that a cluster's new streams reserve in all, in a NATS account that demands a size. */
export const STREAMS_BYTES_MAX = 2 ** 32;

/** Addresses whose logins a reader of sshd's log remembers, to tell their logouts from probes. */
export const REMEMBERED_LOGINS_MAX = 2 ** 14;

/** Lines within which a PAM module's success cancels the failure of the module before it. */
export const PAM_LINES_APART_MAX = 1000;

/** Requests that got a 401 and that a reader of an access log remembers, to recognise logins. */
export const CHALLENGES_MAX = 2 ** 13;

/** Peers whose X-Forwarded-For a reader of an access log remembers, to recognise proxies. */
export const FORWARDING_PEERS_MAX = 2 ** 12;
