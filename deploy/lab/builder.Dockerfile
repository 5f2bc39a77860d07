# Compiles for the testbed on a host that is not Debian 12.
FROM spirula-base:12
COPY install-packages /
RUN /install-packages build
