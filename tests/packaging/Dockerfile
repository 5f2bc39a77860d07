# Debian, with what the package asks for downloaded but not installed. busybox will be the origin
# and the client, and needs no library.
FROM spirula-base:12
COPY . /test/
RUN printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d && chmod 755 /usr/sbin/policy-rc.d \
    && apt-get -q update \
    && apt-get -q -y install --download-only --no-install-recommends \
        /test/spirula.deb logrotate busybox-static
