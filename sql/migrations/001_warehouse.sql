-- Rows are only ever added. A delivery is loaded in one transaction.

-- A dataset as read under one mapping of columns. A new mapping starts a new feed.
CREATE TABLE feeds (
    feed_id INTEGER PRIMARY KEY,
    dataset VARCHAR NOT NULL,
    reading VARCHAR NOT NULL,
    UNIQUE (dataset, reading)
);

-- A file that was blocked and later accepted has a row for each verdict.
CREATE TABLE deliveries (
    delivery_id INTEGER PRIMARY KEY,
    feed_id INTEGER NOT NULL,
    sequence INTEGER NOT NULL,
    accepted BOOLEAN NOT NULL,
    name VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    delivered_on DATE NOT NULL,
    received_at_utc TIMESTAMP NOT NULL,
    weekly BOOLEAN NOT NULL,
    notes VARCHAR[] NOT NULL,
    UNIQUE (feed_id, sequence, accepted)
);

CREATE TABLE checks (
    delivery_id INTEGER NOT NULL,
    "check" VARCHAR NOT NULL,
    severity VARCHAR NOT NULL,
    passed BOOLEAN NOT NULL,
    detail VARCHAR NOT NULL
);

CREATE TABLE ledger_entries (
    delivery_id INTEGER NOT NULL,
    reason VARCHAR NOT NULL,
    cases BIGINT NOT NULL,
    flagged_cases BIGINT NOT NULL,
    sample_rows VARCHAR[] NOT NULL
);

-- A territory as some file wrote it, coarse to fine. Spellings are matched when a day is replayed.
CREATE TABLE spellings (
    spelling_id INTEGER PRIMARY KEY,
    feed_id INTEGER NOT NULL,
    names VARCHAR[] NOT NULL,
    codes VARCHAR[] NOT NULL,
    population DOUBLE
);

CREATE TABLE delivery_spellings (
    delivery_id INTEGER NOT NULL,
    spelling_id INTEGER NOT NULL,
    first_row VARCHAR
);

-- A statement is a whole table of cases: one file of reports, or one snapshot.
CREATE TABLE statements (
    feed_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    digest VARCHAR NOT NULL,
    PRIMARY KEY (feed_id, position)
);

CREATE TABLE delivery_statements (
    delivery_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    snapshot_date DATE,
    first_event_date DATE
);

-- Each statement less the one loaded before it, so a full file costs only what it changes.
-- The statement at a position is the sum of the changes up to it. Snapshots have no report date.
CREATE TABLE changes (
    feed_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    spelling_id INTEGER NOT NULL,
    event_date DATE,
    report_date DATE,
    case_id VARCHAR,
    cases BIGINT NOT NULL
);

CREATE TABLE hospital_counts (
    delivery_id INTEGER NOT NULL,
    date DATE NOT NULL,
    ward DOUBLE,
    icu DOUBLE,
    r DOUBLE
);

-- For analysts: what each accepted delivery says, as read.
CREATE VIEW delivered_cases AS
SELECT
    feeds.dataset,
    deliveries.delivery_id,
    deliveries.name AS delivery,
    deliveries.delivered_on,
    spellings.names AS territory,
    changes.event_date,
    coalesce(changes.report_date, delivery_statements.snapshot_date) AS report_date,
    sum(changes.cases)::BIGINT AS cases
FROM deliveries
JOIN feeds USING (feed_id)
JOIN delivery_statements USING (delivery_id)
JOIN changes
    ON changes.feed_id = deliveries.feed_id AND changes.position <= delivery_statements.position
JOIN spellings USING (spelling_id)
GROUP BY ALL
HAVING sum(changes.cases) <> 0;
