// The formats of a monitor's SQLite file, each as the step from the one before.

export const MIGRATIONS = [
  // A row of `watches` is one rule's state, and `batches` holds its windows as a log.
  `CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE watches (id TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE batches (
     number INTEGER PRIMARY KEY,
     watch TEXT NOT NULL,
     kind TEXT NOT NULL,
     count INTEGER NOT NULL,
     times BLOB NOT NULL,  -- 64-bit floats, little-endian
     ends BLOB NOT NULL,   -- where each event ends: 32 bits, little-endian
     events BLOB NOT NULL
   );
   CREATE INDEX batches_of_watch ON batches (watch, kind, count)`,

  // Rules share their read positions. Each begins with those that it had by itself. The long lists
  // from the coordinator become settings of their own, so that a change to one rewrites no other.
  `ALTER TABLE watches RENAME TO rules;
   ALTER TABLE batches RENAME COLUMN watch TO rule;
   UPDATE batches SET kind = 'blocked' WHERE kind = 'accused';
   CREATE TABLE readings (
     source TEXT NOT NULL,
     rules TEXT NOT NULL,     -- a JSON array of ids
     position TEXT NOT NULL,  -- JSON
     PRIMARY KEY (source, rules)
   );
   INSERT INTO readings
     SELECT key, json_array(rules.id), iif(type = 'array', value, json_quote(atom))
     FROM rules, json_each(rules.json, '$.positions');
   UPDATE rules SET json = json_remove(json, '$.positions');
   INSERT INTO settings
     SELECT 'exemptions', json -> 'exemptions' FROM settings
     WHERE name = 'membership' AND json -> 'exemptions' IS NOT NULL;
   INSERT INTO settings
     SELECT 'shared', json_object('receivedAt', 1000 * unixepoch(), 'bans', json_group_array(
       json_set(json_remove(value, '$.until'), '$.leftMs', (value ->> 'until') - 1000 * unixepoch())))
     FROM settings, json_each(settings.json, '$.shared') WHERE name = 'membership';
   UPDATE settings SET json = json_remove(json, '$.exemptions', '$.shared') WHERE name = 'membership'`,

  `CREATE TABLE hit_pages (
     rule TEXT NOT NULL,
     number INTEGER NOT NULL,
     bytes BLOB NOT NULL,  -- a HitPage
     PRIMARY KEY (rule, number)
   );
   CREATE TABLE login_facts (rule TEXT PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE evidence (
     number INTEGER PRIMARY KEY,  -- the row that was written last has the highest
     address TEXT NOT NULL UNIQUE,
     json TEXT NOT NULL
   )`,
];
