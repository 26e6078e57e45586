# Debian 12 has glibc 2.36. pylsl's wheel with liblsl inside needs 2.35 or later, on x86-64.
FROM python:3.11-slim-bookworm

COPY pyproject.toml README.md /src/
COPY docs/LICENSE.txt /src/docs/
COPY zserver /src/zserver
COPY clients /src/clients
COPY norms /src/norms
RUN pip install --no-cache-dir /src && rm -r /src
# pylsl's wheel for ARM has no liblsl. mne-lsl's has one, and pylsl looks for it in /usr/local/lib.
RUN python -c "import pylsl" 2>/dev/null || { \
        pip install --no-cache-dir --no-deps --only-binary :all: --target /opt/mne-lsl mne-lsl==1.14.0 \
        && ln -s /opt/mne-lsl/mne_lsl/lsl/lib/liblsl.so.* /usr/local/lib/liblsl.so \
        && python -c "import pylsl"; }

RUN useradd --create-home zserver && install -d -o zserver -m 700 /data
USER zserver
ENV XDG_DATA_HOME=/data NUMBA_CACHE_DIR=/home/zserver/kernels
# The cache is keyed by CPU, so an image that moves to another kind compiles once more at its first start.
RUN python -m zserver.warm_up

VOLUME /data
EXPOSE 8765
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8765/v1/health', timeout=5)"]
ENTRYPOINT ["zserver"]
CMD ["serve"]
