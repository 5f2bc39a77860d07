# The testbed's one image. deploy/testbed provides the base, and stages the programs in bin/.

# What a minimal Debian must download to install build-essential, and what it has already.
FROM spirula-base:12 AS closure
RUN mkdir -p /closure/partial && apt-get -q update \
    && apt-get -q -y -o Dir::Cache::archives=/closure -o APT::Sandbox::User=root \
        install --download-only --no-install-recommends build-essential \
    && rm -r /closure/partial /closure/lock && cp /var/lib/dpkg/status /closure

FROM spirula-base:12

RUN printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d && chmod 755 /usr/sbin/policy-rc.d \
    && apt-get -q update \
    && DEBIAN_FRONTEND=noninteractive apt-get -q -y -o Dpkg::Options::=--force-unsafe-io \
        install --no-install-recommends \
        libevent-2.1-7 libssl3 libiscsi7 libconfuse2 libxxhash0 libjansson4 zlib1g \
        tgt squid python3 iproute2 ethtool tcpdump \
    && apt-get clean

# A repository of 100 real packages: an even sample of all of Debian's that are under 100 KB.
WORKDIR /srv/debs
RUN DEBIAN_FRONTEND=noninteractive apt-get -q -y install --no-install-recommends apt-utils nftables \
    && apt-cache dumpavail \
        | awk '/^Package:/ { name = $2 } /^Size:/ && $2 < 100000 { print name }' | sort -u \
        | awk 'NR % 250 == 0 && ++taken <= 100' >names \
    && xargs apt-get -q -o APT::Sandbox::User=root download <names \
    && for deb in *.deb; do mv "$deb" "${deb%%_*}.deb"; done \
    && apt-ftparchive packages . >Packages && apt-ftparchive release . >/tmp/Release \
    && mv /tmp/Release . && apt-get clean

WORKDIR /srv/build-essential
COPY --from=closure /closure .
RUN for deb in *.deb; do mv "$deb" "${deb%%_*}.deb" && echo "${deb%%_*}"; done >names \
    && apt-ftparchive packages . >Packages && apt-ftparchive release . >/tmp/Release \
    && mv /tmp/Release .
WORKDIR /opt

COPY bin/ /usr/local/bin/
