"""The tables of the catalogue, as the statements that make each version from the one before."""

_VERSION_1 = """
CREATE TABLE IF NOT EXISTS detections (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    station TEXT NOT NULL,
    late INTEGER NOT NULL,
    time_ns INTEGER NOT NULL,
    snr REAL NOT NULL,
    beam TEXT NOT NULL,
    backazimuth_deg REAL,
    slowness_s_km REAL,
    relative_power REAL,
    phase TEXT NOT NULL,
    time_error_s REAL,
    backazimuth_error_deg REAL,
    slowness_error_s_km REAL,
    amplitude_nm REAL,
    period_s REAL,
    is_clipped INTEGER NOT NULL,
    amplitude_counts REAL,
    UNIQUE (station, time_ns)
);
CREATE INDEX IF NOT EXISTS detections_by_time ON detections (time_ns);
CREATE TABLE IF NOT EXISTS repeats (
    station TEXT NOT NULL,
    template TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    coefficient REAL NOT NULL,
    scaled REAL NOT NULL,
    channels INTEGER NOT NULL,
    relative_power REAL,
    peak_share REAL NOT NULL,
    slowness_s_km REAL,
    relative_magnitude REAL,
    magnitude REAL,
    rejected_for TEXT,
    PRIMARY KEY (station, time_ns, template)
) WITHOUT ROWID;
"""
_VERSION_2 = """
ALTER TABLE detections ADD COLUMN is_reprocessed INTEGER NOT NULL DEFAULT 0;
CREATE TABLE reprocessed (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    start_ns INTEGER NOT NULL,
    end_ns INTEGER NOT NULL
);
"""
# SQLite changes a table's unique key only by making the table anew.
_VERSION_3 = """
CREATE TABLE by_array (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    station TEXT NOT NULL,
    late INTEGER NOT NULL,
    time_ns INTEGER NOT NULL,
    snr REAL NOT NULL,
    beam TEXT NOT NULL,
    backazimuth_deg REAL,
    slowness_s_km REAL,
    relative_power REAL,
    phase TEXT NOT NULL,
    time_error_s REAL,
    backazimuth_error_deg REAL,
    slowness_error_s_km REAL,
    amplitude_nm REAL,
    period_s REAL,
    is_clipped INTEGER NOT NULL,
    amplitude_counts REAL,
    is_reprocessed INTEGER NOT NULL DEFAULT 0,
    array TEXT NOT NULL DEFAULT '',
    sites TEXT NOT NULL DEFAULT '',
    UNIQUE (station, time_ns, array)
);
INSERT INTO sqlite_sequence SELECT 'by_array', seq FROM sqlite_sequence WHERE name = 'detections';
INSERT INTO by_array SELECT *, '', '' FROM detections;
DROP TABLE detections;
ALTER TABLE by_array RENAME TO detections;
CREATE INDEX detections_by_time ON detections (time_ns);
"""

MIGRATIONS = {1: _VERSION_1, 2: _VERSION_2, 3: _VERSION_3}
