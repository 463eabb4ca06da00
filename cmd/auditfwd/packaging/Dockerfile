# From the top of the repository:
#   docker build -f cmd/auditfwd/packaging/Dockerfile -t auditfwd .
# "make image" pulls nothing: it puts files that it has built itself in the place of the first stage.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH VERSION
RUN GOARCH=$TARGETARCH make image-root IMAGE_ROOT=/image VERSION=$VERSION

FROM scratch
COPY --from=build /image/ /
ENV PATH=/usr/bin
VOLUME /var/lib/auditfwd
ENTRYPOINT ["/usr/bin/auditfwd"]
CMD ["run"]
