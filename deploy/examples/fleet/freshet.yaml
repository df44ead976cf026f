# Save this as /etc/freshet/freshet.yaml on two hosts: one controller leads, the other stands by.

redis: redis+sentinel://10.0.0.21:26379,10.0.0.22:26379,10.0.0.23:26379/freshet
listen: 127.0.0.1:9780

ttr:
  min: 10s
  max: 1h

topology:
  edge-1: {parent: shield, cost: 1, url: "http://10.0.0.11:80"}
  edge-2: {parent: shield, cost: 1, url: "http://10.0.0.12:80"}
  shield: {cost: 8, url: "http://10.0.0.10:80"}
