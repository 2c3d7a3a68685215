# A site that serves one existing directory. Relative paths start at this file.
# Check it with `srmgw check --config FILE`. docs/settings.md lists every setting.

host: se.example.org                # the name in SURLs and TURLs; the host certificate must carry it

# Without `listen`, all three doors open on these ports. With it, only those named.
listen: {address: 0.0.0.0, srm: 8443, https: 2880, gridftp: 2811}

workers: 1                          # processes; about one for each core that should do TLS
state: sqlite:////var/lib/srmgw/state.db    # requests, pins, spaces and ACLs; keep it on a local disk

security:
  host_cert: /etc/grid-security/hostcert.pem
  host_key: /etc/grid-security/hostkey.pem
  ca_dir: /etc/grid-security/certificates   # hashed CA certificates and CRLs, as IGTF ships them
  voms_dir: /etc/grid-security/vomsdir      # optional: without it, VOMS attributes grant nothing
  gridmap: /etc/grid-security/grid-mapfile  # optional
  admins: [alice]

users:                              # the first match wins; then the grid-mapfile
  - {dn: "/DC=org/DC=example/CN=Alice", user: alice, groups: [atlas]}
  - {fqan: "/atlas/Role=production", user: atlasprd, groups: [atlas]}
  - {fqan: "/atlas", user: atlas, groups: [atlas]}

mounts:
  /data:
    backend: posix
    options: {root: /srv/data}
    readers: [atlas]                # users, groups or FQANs; "*" is any mapped user
    writers: [atlasprd, alice]      # writers also read; nobody else gets in

spaces:
  - {description: ATLASDATADISK, mount: /data, size: 100 TB, retention: REPLICA, latency: ONLINE, writers: [atlasprd]}

copy:
  allow_networks: []                # non-public networks that copies may connect to, such as 10.1.0.0/16
