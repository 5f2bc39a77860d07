# Run this through deploy/testbed, which builds the image. layout.py has the same addresses.
#
# Docker drops routed packets on an internal network, so there is one network, and each site is a
# /24 of it whose hosts reach the other sites by way of `wan`.
version: "2.4"

x-host: &host
  image: spirula-testbed
  init: true
  stop_signal: SIGKILL
  cap_add: [NET_ADMIN]
  dns: 127.0.0.1  # no name is needed, and no query leaves
  command: [python3, -B, -m, lab.agent]
  ulimits:
    nofile: 4096  # Squid sizes its tables by this
  volumes:
    - .:/opt/lab:ro
    - secrets:/etc/spirula
    - /var/lab
  sysctls:  # those of deploy/sysctl.conf, for Squid as for Spirula
    net.ipv4.tcp_slow_start_after_idle: 0
    net.ipv4.tcp_wmem: 4096 1572864 33554432
    net.ipv4.tcp_rmem: 4096 131072 33554432
    net.ipv4.tcp_no_metrics_save: 1

services:
  wan:
    <<: *host
    cap_add: [NET_ADMIN, SYS_NICE]
    devices: [/dev/net/tun]
    command: [python3, -B, -m, lab.wan]
    sysctls:
      net.ipv4.ip_forward: 1
      net.ipv4.conf.all.rp_filter: 0
      net.ipv4.conf.default.rp_filter: 0
      net.ipv4.conf.all.send_redirects: 0
      net.ipv4.conf.default.send_redirects: 0
    networks: {lab: {ipv4_address: 10.213.0.2}}
  client:
    <<: *host
    hostname: client
    shm_size: 1g  # apt-get works there
    networks: {lab: {ipv4_address: 10.213.0.3}}

  origin: {<<: *host, hostname: origin, networks: {lab: {ipv4_address: 10.213.1.2}}}
  parent: {<<: *host, hostname: parent, networks: {lab: {ipv4_address: 10.213.1.10}}}
  a1: {<<: *host, hostname: a1, networks: {lab: {ipv4_address: 10.213.2.11}}}
  a2: {<<: *host, hostname: a2, networks: {lab: {ipv4_address: 10.213.2.12}}}
  b1: {<<: *host, hostname: b1, networks: {lab: {ipv4_address: 10.213.3.11}}}

  squid-parent: {<<: *host, hostname: squid-parent, networks: {lab: {ipv4_address: 10.213.1.20}}}
  squid-a1: {<<: *host, hostname: squid-a1, networks: {lab: {ipv4_address: 10.213.2.21}}}
  squid-a2: {<<: *host, hostname: squid-a2, networks: {lab: {ipv4_address: 10.213.2.22}}}
  squid-b1: {<<: *host, hostname: squid-b1, networks: {lab: {ipv4_address: 10.213.3.21}}}

networks:
  lab:
    internal: true
    ipam:
      config:
        - subnet: 10.213.0.0/16

volumes:
  secrets:
