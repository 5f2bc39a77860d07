# Debian, the package and what it asks for. busybox is the origin and the client, and needs no library.
FROM spirula-base:12
COPY . /test/
RUN printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d && chmod 755 /usr/sbin/policy-rc.d \
    && apt-get -q update \
    && DEBIAN_FRONTEND=noninteractive apt-get -q -y -o Dpkg::Options::=--force-unsafe-io \
        install --no-install-recommends /test/spirula.deb logrotate busybox-static
