CREATE TABLE journal (
    scope TEXT NOT NULL, partition INTEGER NOT NULL, epoch INTEGER NOT NULL, commits INTEGER NOT NULL, ballast BLOB);

CREATE TABLE instances (
    id INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE,
    entry TEXT NOT NULL, version INTEGER NOT NULL, status INTEGER NOT NULL, since INTEGER NOT NULL,
    reason TEXT, wake INTEGER, owes INTEGER NOT NULL, ended INTEGER);
CREATE INDEX due ON instances (wake, key) WHERE wake IS NOT NULL;
CREATE INDEX owing ON instances (key) WHERE owes = 1;
CREATE INDEX needed ON instances (key) WHERE ended IS NULL;
CREATE INDEX expiring ON instances (ended) WHERE ended IS NOT NULL;
CREATE INDEX live ON instances (entry, version, status) WHERE status < 4;

CREATE TABLE states (instance INTEGER PRIMARY KEY REFERENCES instances ON DELETE CASCADE, bytes BLOB NOT NULL);

CREATE TABLE pages (
    instance INTEGER NOT NULL REFERENCES instances ON DELETE CASCADE, number INTEGER NOT NULL, bytes BLOB NOT NULL,
    UNIQUE (instance, number));

CREATE TABLE calls (
    instance INTEGER PRIMARY KEY REFERENCES instances ON DELETE CASCADE,
    key BLOB NOT NULL UNIQUE, ticket BLOB NOT NULL, outcome BLOB);
CREATE INDEX tickets ON calls (ticket);

CREATE TABLE claims (
    key BLOB PRIMARY KEY, instance INTEGER NOT NULL REFERENCES instances ON DELETE CASCADE, process INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX holders ON claims (instance, process);

CREATE TABLE notes (name TEXT NOT NULL UNIQUE, value BLOB NOT NULL);
