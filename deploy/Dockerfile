# One image for the client, the scheduler and the workers. From the top of the clone:
#     docker build -f deploy/Dockerfile -t slepdask:0.4.0 .
FROM python:3.13-bookworm AS build
COPY . /source
RUN python -m venv /opt/slepdask && /opt/slepdask/bin/pip install --no-cache-dir "/source[s3]"

FROM python:3.13-slim-bookworm
COPY --from=build /opt/slepdask /opt/slepdask
RUN useradd --create-home --uid 1000 slepdask
ENV PATH=/opt/slepdask/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib
USER 1000
WORKDIR /data
CMD ["slepdask", "--help"]
