# A site that serves an S3 bucket. disk.yaml explains the settings that all sites share.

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
  /data:
    backend: s3
    options:
      bucket: atlas-data
      prefix: grid                  # optional: serve only the keys beneath it
      endpoint_url: https://s3.example.org
      region: us-east-1
      # Without these two, boto3's own credential chain is used.
      access_key: {env: S3_ACCESS_KEY}
      secret_key: {file: /etc/srmgw/s3-secret}
    readers: [atlas]
    writers: [atlasprd]

# A bucket has no size of its own, so a space is the only bound on it.
spaces:
  - {description: ATLASDATADISK, mount: /data, size: 500 TB, default_for: [atlasprd]}
