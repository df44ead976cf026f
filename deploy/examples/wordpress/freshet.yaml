# Save this as /etc/freshet/freshet.yaml.

redis: redis://127.0.0.1:6379
listen: 127.0.0.1:9780

ttr:
  min: 10s
  max: 1h
  # WordPress sends no lifetime, ETag or Last-Modified, so a change shows only in the bytes.
  origin_ttl: ignore
