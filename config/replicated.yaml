# A site that keeps each file twice, and repairs damage by itself. disk.yaml explains the shared settings.

host: se.example.org
state: sqlite:////var/lib/srmgw/state.db    # holds the catalog too, so back it up
security:
  host_cert: /etc/grid-security/hostcert.pem
  host_key: /etc/grid-security/hostkey.pem
  ca_dir: /etc/grid-security/certificates
  voms_dir: /etc/grid-security/vomsdir
users:
  - {fqan: "/atlas/Role=production", user: atlasprd, groups: [atlas]}
  - {fqan: "/atlas", user: atlas, groups: [atlas]}

mounts:
  /data:
    backend: replicated
    options:
      replicas: 2
      heartbeat_seconds: 30
      scrub_seconds: 604800
      elements:
        first: {backend: posix, options: {root: /srv/first}}
        second: {backend: posix, options: {root: /srv/second}}
        cloud:
          backend: s3
          options:
            bucket: atlas-replicas
            endpoint_url: https://s3.example.org
            access_key: {env: S3_ACCESS_KEY}
            secret_key: {file: /etc/srmgw/s3-secret}
    readers: [atlas]
    writers: [atlasprd]
