# From the repository's root: docker build -f cmd/pgbeamd/packaging/Dockerfile -t pgbeamd .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETOS TARGETARCH VERSION
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /image/usr/bin/pgbeamd ./cmd/pgbeamd \
    && mkdir /state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /state /var/lib/pgbeamd
USER 65532:65532
ENV STATE_DIRECTORY=/var/lib/pgbeamd
VOLUME /var/lib/pgbeamd
EXPOSE 6432 6480
ENTRYPOINT ["/usr/bin/pgbeamd"]
CMD ["serve", "--config", "/etc/pgbeamd/pgbeamd.toml"]
