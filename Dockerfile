FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY eew eew
COPY replay_data replay_data
# Wheels alone, since there is no compiler here; on ARM that leaves ObsPy out. The libraries' own tests are not needed.
RUN python -m venv --without-pip /opt/eew \
    && pip --python /opt/eew/bin/python install --no-cache-dir --only-binary :all: --constraint constraints.txt . \
    && find /opt/eew -type d -name tests -prune -exec rm -r {} +

FROM python:3.11-slim-bookworm
COPY --from=build /opt/eew /opt/eew
RUN useradd --uid 10001 --create-home eew && install -d -o eew -g eew /data /var/cache/eew
# EEW_HOST opens the API and the broker to the container's network; `docker run -p` decides who can reach that.
ENV PATH=/opt/eew/bin:$PATH \
    EEW_HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/var/cache/eew/numba \
    MPLCONFIGDIR=/var/cache/eew/matplotlib \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
# Proves the install, and compiles the engine's kernels and SeedLink's so that a container starts quickly.
RUN eew replay --json > /dev/null \
    && python -c "from eew.stations.sources import seedlink as s; s.SeedLinkSource(s.SeedLinkSettings())"
VOLUME /data
EXPOSE 8000 1883 8888/udp
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import os, urllib.request as r; r.urlopen(os.getenv('EEW_URL', 'http://127.0.0.1:8000') + '/healthz', timeout=4)"]
# Reload with `docker exec NAME eew reload`. After `docker kill --signal HUP`, Docker would no longer restart it.
ENTRYPOINT ["eew"]
CMD ["serve"]
