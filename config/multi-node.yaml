# The same file on every host of a site with several. disk.yaml explains the shared settings.

host: se.example.org                # an alias for all of them, carried by each host's certificate
workers: 8
state: {file: /etc/srmgw/database-url}      # postgresql://srmgw:PASSWORD@db.example.org/srmgw
security:
  host_cert: /etc/grid-security/hostcert.pem
  host_key: /etc/grid-security/hostkey.pem
  ca_dir: /etc/grid-security/certificates
  voms_dir: /etc/grid-security/vomsdir
users:
  - {fqan: "/atlas/Role=production", user: atlasprd, groups: [atlas]}
  - {fqan: "/atlas", user: atlas, groups: [atlas]}

gridftp: {port_range: 20000-25000}

copy:
  secret: {file: /etc/srmgw/copy-secret}    # lets any host resume a copy with a delegated proxy

mounts:
  /data:
    backend: posix
    options: {root: /srv/data}      # a file system that every host has mounted
    readers: [atlas]
    writers: [atlasprd]
