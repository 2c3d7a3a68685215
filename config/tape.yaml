# A site with tape behind a disk cache. disk.yaml explains the settings that all sites share.

host: se.example.org
state: sqlite:////var/lib/srmgw/state.db
security:
  host_cert: /etc/grid-security/hostcert.pem
  host_key: /etc/grid-security/hostkey.pem
  ca_dir: /etc/grid-security/certificates
  voms_dir: /etc/grid-security/vomsdir
users:
  - {fqan: "/atlas/Role=production", user: atlasprd, groups: [atlas]}
  - {fqan: "/atlas", user: atlas, groups: [atlas]}

mounts:
  /tape:
    backend: hsm_command
    options:
      root: /srv/tape-cache
      cache_size: 50 TB
      drives: 4
      # The site's own programs, run with no shell.
      archive: [/usr/local/bin/tape-put, "{file}", "{key}"]
      recall: [/usr/local/bin/tape-get, "{key}", "{file}"]
      remove: [/usr/local/bin/tape-rm, "{key}"]
      locate: [/usr/local/bin/tape-where, "{key}"]
    readers: [atlas]
    writers: [atlasprd]

  # To try clients and scheduling with no tape at all.
  /simulated:
    backend: hpss_sim
    options: {root: /srv/simulated, cache_size: 10 GB, tape_size: 1 GB, drives: 2, mount_seconds: 5}
    writers: [atlas]

spaces:
  - {description: ATLASDATATAPE, mount: /tape, size: 10 PB, retention: CUSTODIAL, latency: NEARLINE}  # Tape1Disk0
  - {description: ATLASHOT, mount: /tape, size: 5 TB, retention: CUSTODIAL, latency: ONLINE}          # Tape1Disk1
