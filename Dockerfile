# BASE is any image with Python 3.11 or later and its venv module.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
# To build with no package index, put the wheels in ./wheels and set PIP_NO_INDEX=1.
ARG PIP_NO_INDEX=0
COPY . /source
# The pixel kernels are compiled for every family of processor, since the image may run on another than this.
RUN python3 -m venv /opt/nmos-mxl \
 && /opt/nmos-mxl/bin/pip install --no-cache-dir --find-links /source/wheels -c /source/constraints.txt /source \
 && /opt/nmos-mxl/bin/python -m mxl._kernels \
 && /opt/nmos-mxl/bin/pip uninstall -y pip setuptools \
 && install -d -o 10001 -g 10001 /state

FROM ${BASE}
# Debian's packages for text. Add fonts-noto-core and fonts-noto-cjk for more scripts. They need an index too.
ARG FONTS="fonts-dejavu-core libfribidi0"
# What `nmos-mxl bridge` needs.
ARG FABRIC=libfabric1
# What srt:// needs, in stream_in and stream_out.
ARG SRT=libsrt1.5-openssl
ARG PIP_NO_INDEX=0
RUN if [ -n "$FONTS$FABRIC$SRT" ] && [ "$PIP_NO_INDEX" = 0 ] && command -v apt-get; then \
      apt-get update && apt-get install -y --no-install-recommends $FONTS $FABRIC $SRT && rm -r /var/lib/apt/lists/*; \
    fi
COPY --from=build /opt/nmos-mxl /opt/nmos-mxl
COPY --from=build --chown=10001:10001 /state /var/lib/nmos-mxl
# Inside a container, loopback would be out of everyone's reach.
ENV PATH=/opt/nmos-mxl/bin:$PATH NMOS_MXL_HTTP__HOST=0.0.0.0
USER 10001:10001
EXPOSE 8000 8080 8090 8235
ENTRYPOINT ["nmos-mxl"]
CMD ["node"]
