# From the top of the repository:
#   docker build -f cmd/auditfwd/packaging/Dockerfile -t auditfwd .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH VERSION
RUN GOARCH=$TARGETARCH make build VERSION=$VERSION

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/config/example.toml /etc/auditfwd/auditfwd.toml
COPY --from=build /src/bin/auditfwd /usr/bin/auditfwd
VOLUME /var/lib/auditfwd
ENTRYPOINT ["/usr/bin/auditfwd"]
CMD ["run"]
