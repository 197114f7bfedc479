# From the repository's root:
#
#   docker build -f deploy/Dockerfile -t valetkey .
#   docker run -p 8000:8000 -v valetkey-data:/data valetkey

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# The certificates are for TLS to PostgreSQL, and to the chain's node.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home valetkey \
    && install -d -o valetkey -g valetkey -m 0700 /data
COPY --from=build /src/target/release/valetkey /usr/local/bin/valetkey
USER 10001:10001
# The admin listener stays on the container's loopback.
ENV VALETKEY_DATA_DIR=/data VALETKEY_LISTEN=0.0.0.0:8000
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["valetkey"]
CMD ["serve"]
