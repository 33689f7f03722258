-- Format 1. A change to a table, or to the JSON in one, needs a new format and a migration.

-- Digests of what decides the results. `used`: some finished work depends on this part.
CREATE TABLE identity (part TEXT PRIMARY KEY, settings TEXT NOT NULL, used INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE runs (id INTEGER PRIMARY KEY, started_unix INTEGER NOT NULL, summary TEXT);

CREATE TABLE inputs (
  id INTEGER PRIMARY KEY,
  location BLOB NOT NULL,
  row INTEGER NOT NULL,
  name TEXT NOT NULL,
  fingerprint TEXT NOT NULL,
  status TEXT NOT NULL,
  -- {sink: outcome}
  outcomes TEXT NOT NULL,
  -- [[call, ordinals of the first, count, fate]]
  history TEXT NOT NULL
);
CREATE UNIQUE INDEX inputs_by_location ON inputs (location, row);
CREATE INDEX inputs_by_name ON inputs (name);

CREATE TABLE failures (input INTEGER NOT NULL, position INTEGER NOT NULL, failure TEXT NOT NULL,
  PRIMARY KEY (input, position)) WITHOUT ROWID;

CREATE TABLE files (path TEXT PRIMARY KEY, input INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX files_by_input ON files (input);

-- `swapping`: these figures are those of a rewritten copy that has yet to replace the shard.
-- `packing`: null if rows are appended to the shard itself. Otherwise they go to a journal, which
-- the figures measure, and this says how the shard is made from it.
-- `journaled`: the journal is still kept. `published`: the shard has all that the journal has.
-- `shape`: the types of a Parquet shard, from which those of the next one start.
CREATE TABLE shards (
  id INTEGER PRIMARY KEY,
  sink TEXT NOT NULL,
  path TEXT NOT NULL,
  bytes INTEGER NOT NULL DEFAULT 0,
  rows INTEGER NOT NULL DEFAULT 0,
  sealed INTEGER NOT NULL DEFAULT 0,
  swapping INTEGER NOT NULL DEFAULT 0,
  packing TEXT,
  journaled INTEGER NOT NULL,
  published INTEGER NOT NULL DEFAULT 0,
  shape TEXT
);

-- The rows of one input in one shard. With no input they are stale, and wait to be cut out.
CREATE TABLE segments (shard INTEGER NOT NULL, offset INTEGER NOT NULL, bytes INTEGER NOT NULL,
  rows INTEGER NOT NULL, input INTEGER, PRIMARY KEY (shard, offset)) WITHOUT ROWID;
CREATE INDEX segments_by_input ON segments (input);

-- `outputs` is a CBOR list, whose blobs are in `checkpoint_blobs`.
CREATE TABLE checkpoints (
  id INTEGER PRIMARY KEY,
  location BLOB NOT NULL,
  row INTEGER NOT NULL,
  fingerprint TEXT NOT NULL,
  call TEXT NOT NULL,
  ordinals TEXT NOT NULL,
  outputs BLOB NOT NULL
);
CREATE INDEX checkpoints_by_input ON checkpoints (location, row);
CREATE INDEX checkpoints_by_content ON checkpoints (fingerprint, row, location);

-- With an offset, the blob is that range of the input's own file.
CREATE TABLE checkpoint_blobs (checkpoint INTEGER NOT NULL, id INTEGER NOT NULL, offset INTEGER,
  length INTEGER NOT NULL, bytes BLOB, PRIMARY KEY (checkpoint, id));
