# Save this as /etc/freshet/freshet.yaml.

redis: redis://127.0.0.1:6379
listen: 127.0.0.1:9780

ttr:
  min: 10s
  max: 1h

rules:
  - match: /live/*
    ttr: {min: 1s, max: 30s}
  - match: /assets/*
    ttr: {min: 1h, max: 1d}
