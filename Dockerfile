FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY eew eew
COPY replay_data replay_data
RUN python -m venv /opt/eew && /opt/eew/bin/pip install --no-cache-dir --constraint constraints.txt .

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
ENTRYPOINT ["eew"]
CMD ["serve"]
