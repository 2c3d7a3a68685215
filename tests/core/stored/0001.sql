BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE changes (
	request_id INTEGER NOT NULL,
	number INTEGER NOT NULL,
	file_id BIGINT NOT NULL,
	change JSON NOT NULL,
	PRIMARY KEY (request_id, number),
	FOREIGN KEY(request_id) REFERENCES requests (id) ON DELETE CASCADE
);
CREATE TABLE controls (
	name TEXT NOT NULL,
	value JSON NOT NULL,
	PRIMARY KEY (name)
);
INSERT INTO "controls" VALUES('key:turls','"0000000000000000000000000000000000000000000000000000000000000000"');
CREATE TABLE counters (
	name TEXT NOT NULL,
	value BIGINT NOT NULL,
	PRIMARY KEY (name)
);
CREATE TABLE entries (
	path TEXT NOT NULL,
	is_dir BOOLEAN NOT NULL,
	size BIGINT NOT NULL,
	mtime_ns BIGINT NOT NULL,
	tag TEXT NOT NULL,
	acl JSON,
	checksums JSON,
	created_at DOUBLE,
	storage_type TEXT,
	lifetime INTEGER,
	expires_at DOUBLE,
	due_at DOUBLE,
	space TEXT,
	retention TEXT,
	latency TEXT,
	PRIMARY KEY (path)
);
INSERT INTO "entries" VALUES('/data/private',1,0,0,'','{"owner": "alice", "group": "atlas", "owner_mode": 7, "other_mode": 0, "users": {}, "groups": {}}',NULL,1797871823.0,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "entries" VALUES('/data/private/a',0,4,1797871825566464065,'2188677','{"owner": "alice", "group": "atlas", "owner_mode": 6, "other_mode": 0, "users": {}, "groups": {}}','{"adler32": "0400019b"}',1797871823.0,'VOLATILE',1000,1797872823.0,1797872823.0,'04ed8c43c6044ad3506610e1','REPLICA','ONLINE');
CREATE TABLE failures (
	id INTEGER NOT NULL,
	facts JSON NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE files (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	request_id INTEGER NOT NULL,
	kind TEXT NOT NULL,
	owner TEXT NOT NULL,
	label TEXT,
	asked TEXT NOT NULL,
	path TEXT NOT NULL,
	mount TEXT,
	source_label TEXT,
	source TEXT,
	state TEXT NOT NULL,
	reason TEXT,
	message TEXT,
	size BIGINT,
	protocol TEXT,
	direct_url TEXT,
	lifetime INTEGER,
	expires_at DOUBLE,
	holds_name BOOLEAN NOT NULL,
	upload TEXT,
	has_bytes BOOLEAN NOT NULL,
	received BIGINT,
	checksums JSON,
	space TEXT,
	allocated BIGINT NOT NULL,
	progress BIGINT NOT NULL,
	node TEXT,
	attempts INTEGER NOT NULL,
	not_before DOUBLE,
	details JSON,
	started_at DOUBLE,
	finished_at DOUBLE,
	FOREIGN KEY(request_id) REFERENCES requests (id) ON DELETE CASCADE
);
INSERT INTO "files" VALUES(1,1,'put','alice','srm://localhost/data/private/a','/data/private/a','/data/private/a','/data',NULL,NULL,'done',NULL,NULL,4,'https',NULL,14400,1797872823.0,0,'e926ea8b82dd4cf080e3090c9ce7fb3b',0,4,'{"adler32": "0400019b"}','04ed8c43c6044ad3506610e1',0,4,NULL,0,NULL,NULL,1797871823.0,1797871823.0);
INSERT INTO "files" VALUES(2,2,'put','alice','srm://localhost/data/open','/data/open','/data/open','/data',NULL,NULL,'open',NULL,NULL,6,'https',NULL,14400,1797886223.0,1,'807a2255b740425da148ced06e25de53',0,NULL,NULL,'04ed8c43c6044ad3506610e1',6,0,NULL,0,NULL,'{"acl": {"owner": "alice", "group": "atlas", "owner_mode": 6, "other_mode": 6, "users": {}, "groups": {}}, "direct": false}',1797871823.0,NULL);
INSERT INTO "files" VALUES(3,3,'get','alice','srm://localhost/data/private/a','/data/private/a','/data/private/a','/data',NULL,NULL,'pinned',NULL,NULL,4,'https',NULL,14400,1797872823.0,0,NULL,0,NULL,NULL,NULL,0,0,NULL,0,NULL,NULL,1797871823.0,NULL);
INSERT INTO "files" VALUES(4,4,'copy','alice','srm://localhost/data/copy','/data/copy','/data/copy','/data','srm://localhost/data/private/a','/data/private/a','queued',NULL,NULL,4,NULL,NULL,NULL,1798476623.0,1,'c8f00d6d31ab4ab2a5343773e454d224',0,NULL,NULL,NULL,0,0,NULL,0,NULL,'{"acl": {"owner": "alice", "group": "atlas", "owner_mode": 6, "other_mode": 6, "users": {}, "groups": {}}}',NULL,NULL);
CREATE TABLE intents (
	id TEXT NOT NULL,
	action TEXT NOT NULL,
	mount TEXT NOT NULL,
	paths JSON NOT NULL,
	details JSON NOT NULL,
	node TEXT,
	created_at DOUBLE NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE nodes (
	id TEXT NOT NULL,
	host TEXT NOT NULL,
	machine TEXT NOT NULL,
	pid INTEGER NOT NULL,
	birth TEXT NOT NULL,
	serves BOOLEAN NOT NULL,
	started_at DOUBLE NOT NULL,
	seen_at DOUBLE NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE postings (
	topic TEXT NOT NULL,
	name TEXT NOT NULL,
	facts JSON NOT NULL,
	posted_at DOUBLE NOT NULL,
	PRIMARY KEY (topic, name)
);
CREATE TABLE requests (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	token TEXT NOT NULL,
	kind TEXT NOT NULL,
	owner TEXT NOT NULL,
	principal JSON NOT NULL,
	description TEXT,
	hidden BOOLEAN NOT NULL,
	terms JSON NOT NULL,
	result JSON,
	credential BLOB,
	reason TEXT,
	message TEXT,
	suspended BOOLEAN NOT NULL,
	node TEXT,
	created_at DOUBLE NOT NULL,
	starts_at DOUBLE,
	deadline DOUBLE,
	finished_at DOUBLE
);
INSERT INTO "requests" VALUES(1,'3dfc8a0e046a89d05b562afd','put','alice','{"user": "alice", "groups": ["atlas"], "fqans": [], "dn": "/DC=org/DC=example/CN=alice", "admin": false, "grants": null}',NULL,0,'{"space_token": "04ed8c43c6044ad3506610e1", "storage_type": "VOLATILE", "file_lifetime": 1000}',NULL,NULL,NULL,NULL,0,NULL,1797871823.0,NULL,NULL,NULL);
INSERT INTO "requests" VALUES(2,'37b4a08ddbe0d7811d2b03ce','put','alice','{"user": "alice", "groups": ["atlas"], "fqans": [], "dn": "/DC=org/DC=example/CN=alice", "admin": false, "grants": null}',NULL,0,'{"space_token": "04ed8c43c6044ad3506610e1"}',NULL,NULL,NULL,NULL,0,NULL,1797871823.0,NULL,NULL,NULL);
INSERT INTO "requests" VALUES(3,'f9451654ad9d3adc72ba6470','get','alice','{"user": "alice", "groups": ["atlas"], "fqans": [], "dn": "/DC=org/DC=example/CN=alice", "admin": false, "grants": null}',NULL,0,'{}',NULL,NULL,NULL,NULL,0,NULL,1797871823.0,NULL,NULL,NULL);
INSERT INTO "requests" VALUES(4,'f5ad01006eebb358692528ed','copy','alice','{"user": "alice", "groups": ["atlas"], "fqans": [], "dn": "/DC=org/DC=example/CN=alice", "admin": false, "grants": null}',NULL,0,'{}',NULL,NULL,NULL,NULL,0,NULL,1797871823.0,NULL,NULL,NULL);
CREATE TABLE samples (
	at BIGINT NOT NULL,
	requests BIGINT NOT NULL,
	failures BIGINT NOT NULL,
	uploaded BIGINT NOT NULL,
	downloaded BIGINT NOT NULL,
	PRIMARY KEY (at)
);
CREATE TABLE sessions (
	digest TEXT NOT NULL,
	owner TEXT NOT NULL,
	session JSON NOT NULL,
	expires_at DOUBLE NOT NULL,
	PRIMARY KEY (digest)
);
CREATE TABLE spaces (
	token TEXT NOT NULL,
	description TEXT,
	mount TEXT NOT NULL,
	owner TEXT,
	writers JSON,
	retention TEXT NOT NULL,
	latency TEXT NOT NULL,
	total BIGINT NOT NULL,
	guaranteed BIGINT NOT NULL,
	used BIGINT NOT NULL,
	allocated BIGINT NOT NULL,
	files BIGINT NOT NULL,
	lifetime INTEGER NOT NULL,
	created_at DOUBLE NOT NULL,
	expires_at DOUBLE,
	released BOOLEAN NOT NULL,
	PRIMARY KEY (token)
);
INSERT INTO "spaces" VALUES('04ed8c43c6044ad3506610e1',NULL,'/data','alice',NULL,'REPLICA','ONLINE',100,100,4,6,1,-1,1797871823.0,NULL,0);
CREATE INDEX entries_by_space ON entries (space, path) WHERE space IS NOT NULL;
CREATE INDEX entries_due ON entries (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX requests_by_end ON requests (finished_at, deadline);
CREATE INDEX requests_by_owner ON requests (owner, id);
CREATE UNIQUE INDEX requests_by_token ON requests (token);
CREATE INDEX spaces_by_owner ON spaces (owner);
CREATE INDEX files_by_expiry ON files (expires_at) WHERE finished_at IS NULL;
CREATE INDEX files_by_node ON files (node) WHERE node IS NOT NULL;
CREATE INDEX files_by_owner ON files (owner, kind, state) WHERE finished_at IS NULL;
CREATE INDEX files_by_path ON files (path) WHERE finished_at IS NULL;
CREATE INDEX files_by_request ON files (request_id, id);
CREATE INDEX files_by_state ON files (state, kind, id) WHERE finished_at IS NULL;
CREATE UNIQUE INDEX files_holding_names ON files (path) WHERE holds_name = TRUE;
CREATE INDEX files_with_bytes ON files (mount) WHERE has_bytes = TRUE;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('requests',4);
INSERT INTO "sqlite_sequence" VALUES('files',4);
COMMIT;
