// The schema of a coordinator's SQLite file, as the steps that lead from each version to the next.

/** A record is kept as JSON, beside the columns that it is looked up by. */
export const MIGRATIONS = [
  `CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE members (
     role TEXT NOT NULL,
     name TEXT NOT NULL,
     json TEXT NOT NULL,
     PRIMARY KEY (role, name)
   );
   CREATE TABLE rounds (
     number INTEGER PRIMARY KEY AUTOINCREMENT,
     rule TEXT NOT NULL,
     started_at INTEGER NOT NULL,
     json TEXT NOT NULL
   );
   CREATE INDEX rounds_of_rule ON rounds (rule);
   CREATE INDEX rounds_by_time ON rounds (started_at);
   CREATE TABLE findings (
     number INTEGER PRIMARY KEY,
     rule TEXT NOT NULL,
     id TEXT NOT NULL,
     last_seen_at INTEGER NOT NULL,
     cleared_at INTEGER,
     json TEXT NOT NULL,
     UNIQUE (rule, id)
   );
   CREATE INDEX findings_by_clearing ON findings (cleared_at)`,
  `CREATE TABLE alerts (
     number INTEGER PRIMARY KEY,
     receiver TEXT NOT NULL,
     id TEXT NOT NULL,
     time INTEGER NOT NULL,
     json TEXT NOT NULL,
     UNIQUE (receiver, id)
   );
   CREATE INDEX alerts_of_receiver ON alerts (receiver);
   CREATE INDEX alerts_by_time ON alerts (time)`,
  // Splits three lists into one setting for each entry, so that two nodes can change different
  // entries at the same time.
  `INSERT INTO settings
     SELECT iif(name = 'meanings', 'meaning/', 'addresses/') || (value ->> 0), value -> 1
     FROM settings, json_each(settings.json) WHERE name IN ('meanings', 'addresses');
   INSERT OR REPLACE INTO settings
     SELECT 'unban/' || (value ->> 'range'), value -> 'until'
     FROM settings, json_each(settings.json) WHERE name = 'unbans';
   DELETE FROM settings WHERE name IN ('meanings', 'addresses', 'unbans')`,
  // `revocations` outlasts a member's record, which is replaced when its name is used again. The
  // other two tables are empty except in a cluster's replica.
  `CREATE TABLE revocations (hash TEXT PRIMARY KEY, json TEXT NOT NULL);
   INSERT OR IGNORE INTO revocations
     SELECT json ->> 'hash', json FROM members WHERE json ->> 'revokedAt' IS NOT NULL;
   CREATE TABLE log_messages (
     log TEXT NOT NULL,
     seq INTEGER NOT NULL,
     topic TEXT NOT NULL,
     time INTEGER NOT NULL,
     digest TEXT NOT NULL,
     hash TEXT NOT NULL,
     entry_id TEXT NOT NULL,
     is_last_part INTEGER NOT NULL,
     part BLOB,
     PRIMARY KEY (log, seq)
   );
   CREATE INDEX log_messages_of_topic ON log_messages (log, topic, seq);
   CREATE INDEX log_messages_of_entry ON log_messages (log, entry_id, seq);
   CREATE TABLE log_state (name TEXT PRIMARY KEY, json TEXT NOT NULL)`,
];
